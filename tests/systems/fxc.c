/* Compiles HLSL with FXC, as wgpu does under DX12.
 *
 * usage: fxc.exe D3DCOMPILER.dll FILE.hlsl ENTRY_POINT
 */
#include <d3dcompiler.h>
#include <stdio.h>
#include <windows.h>

static char source[1 << 24];

int main(int count, char **arguments) {
    FILE *file = count == 4 ? fopen(arguments[2], "rb") : NULL;
    HMODULE library = file ? LoadLibraryA(arguments[1]) : NULL;
    if (!library) {
        fputs("give the compiler's library, a file and an entry point\n", stderr);
        return 2;
    }
    pD3DCompile compile = (pD3DCompile)(void *)GetProcAddress(library, "D3DCompile");
    size_t size = fread(source, 1, sizeof source, file);
    ID3DBlob *code = NULL, *errors = NULL;
    HRESULT result = compile(source, size, arguments[2], NULL, NULL, arguments[3], "cs_5_1", D3DCOMPILE_ENABLE_STRICTNESS, 0, &code, &errors);
    if (errors) fputs(errors->lpVtbl->GetBufferPointer(errors), stderr);
    return FAILED(result);
}
