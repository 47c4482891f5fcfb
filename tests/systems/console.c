/* Starts a command, and sends it a console's event once a file exists, in the way that Windows does.
 *
 * usage: console.exe EVENT FILE "COMMAND LINE", where EVENT is 0 for Ctrl-C, 1 for Ctrl-Break and 2 for closing
 * The status is the command's.
 */
#include <stdlib.h>
#include <windows.h>

#define GRACE_MS 5000

int main(int count, char **arguments) {
    STARTUPINFOA start = {.cb = sizeof start};
    PROCESS_INFORMATION started;
    if (count != 4 || !CreateProcessA(NULL, arguments[3], NULL, NULL, TRUE, 0, NULL, NULL, &start, &started)) return 2;
    HANDLE process = started.hProcess;
    while (GetFileAttributesA(arguments[2]) == INVALID_FILE_ATTRIBUTES && WaitForSingleObject(process, 10) == WAIT_TIMEOUT) {}

    DWORD_PTR event = atoi(arguments[1]);
    void *handlers = (void *)GetProcAddress(GetModuleHandleA("kernelbase"), "CtrlRoutine");
    HANDLE thread = CreateRemoteThread(process, NULL, 0, handlers, (void *)event, 0, NULL);
    /* A closing console ends the process as soon as its handlers return, or their time is up. */
    if (event == CTRL_CLOSE_EVENT) {
        WaitForSingleObject(thread, GRACE_MS);
        TerminateProcess(process, 1);
    }

    DWORD status = 2;
    WaitForSingleObject(process, INFINITE);
    GetExitCodeProcess(process, &status);
    return status;
}
