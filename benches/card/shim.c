/* A Vulkan driver that passes every call on to Mesa's lavapipe, and watches.
 *
 * CARD_FOLDER receives each shader as N.spv, and `calls`: one line for each dispatch and submit.
 * Once a file `idle` is there too, dispatches are dropped, as if the card took no time.
 * With CARD_ZEROS set, each copy then writes zeros, so that no run finds a NaN in a stale buffer.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <vulkan/vk_icd.h>
#include <vulkan/vulkan.h>

#define MOST 4096
#define REAL(name) static PFN_##name real_##name
REAL(vkGetDeviceProcAddr); REAL(vkCreateShaderModule); REAL(vkCreateComputePipelines);
REAL(vkCmdBindPipeline); REAL(vkCmdDispatch); REAL(vkCmdCopyBuffer); REAL(vkQueueSubmit);

static PFN_vkCmdFillBuffer fill;
static VkShaderModule modules[MOST];
static VkPipeline pipelines[MOST];
static int shaders, bound, idle;
static FILE *calls;

static void *lavapipe(const char *symbol) { return dlsym(dlopen("libvulkan_lvp.so", RTLD_NOW), symbol); }

static const char *in_folder(const char *name) {
    static __thread char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("CARD_FOLDER"), name);
    return path;
}

static FILE *log_file(void) { return calls ? calls : (calls = fopen(in_folder("calls"), "w")); }

static VkResult my_vkCreateShaderModule(VkDevice d, const VkShaderModuleCreateInfo *info, const VkAllocationCallbacks *a, VkShaderModule *out) {
    char name[32];
    snprintf(name, sizeof name, "%d.spv", shaders);
    FILE *file = fopen(in_folder(name), "wb");
    fwrite(info->pCode, 1, info->codeSize, file);
    fclose(file);
    VkResult result = real_vkCreateShaderModule(d, info, a, out);
    if (shaders == MOST) abort();
    modules[shaders++] = *out;
    return result;
}

static VkResult my_vkCreateComputePipelines(VkDevice d, VkPipelineCache c, uint32_t n, const VkComputePipelineCreateInfo *info, const VkAllocationCallbacks *a, VkPipeline *out) {
    VkResult result = real_vkCreateComputePipelines(d, c, n, info, a, out);
    for (uint32_t k = 0; k < n; k++)
        for (int i = shaders - 1; i >= 0; i--) /* Handles are reused, so the newest wins. */
            if (modules[i] == info[k].stage.module) { pipelines[i] = out[k]; break; }
    return result;
}

static void my_vkCmdBindPipeline(VkCommandBuffer b, VkPipelineBindPoint p, VkPipeline pipeline) {
    for (bound = shaders - 1; bound > 0 && pipelines[bound] != pipeline; bound--) {}
    real_vkCmdBindPipeline(b, p, pipeline);
}

static void my_vkCmdDispatch(VkCommandBuffer b, uint32_t x, uint32_t y, uint32_t z) {
    fprintf(log_file(), "dispatch %d %lu\n", bound, (unsigned long)x * y * z);
    idle = idle || !access(in_folder("idle"), F_OK);
    if (!idle) real_vkCmdDispatch(b, x, y, z);
}

static void my_vkCmdCopyBuffer(VkCommandBuffer b, VkBuffer from, VkBuffer to, uint32_t n, const VkBufferCopy *regions) {
    if (!idle || !fill) return real_vkCmdCopyBuffer(b, from, to, n, regions);
    for (uint32_t k = 0; k < n; k++) fill(b, to, regions[k].dstOffset, regions[k].size, 0);
}

static VkResult my_vkQueueSubmit(VkQueue q, uint32_t n, const VkSubmitInfo *info, VkFence f) {
    fputs("submit\n", log_file());
    fflush(calls);
    return real_vkQueueSubmit(q, n, info, f);
}

static PFN_vkVoidFunction my_vkGetDeviceProcAddr(VkDevice, const char *);

static PFN_vkVoidFunction wrapped(const char *name, PFN_vkVoidFunction found) {
#define WRAP(call) if (found && !strcmp(name, #call)) { real_##call = (PFN_##call)found; return (PFN_vkVoidFunction)my_##call; }
    WRAP(vkGetDeviceProcAddr) WRAP(vkCreateShaderModule) WRAP(vkCreateComputePipelines)
    WRAP(vkCmdBindPipeline) WRAP(vkCmdDispatch) WRAP(vkCmdCopyBuffer) WRAP(vkQueueSubmit)
    return found;
}

static PFN_vkVoidFunction my_vkGetDeviceProcAddr(VkDevice d, const char *name) {
    if (getenv("CARD_ZEROS")) fill = (PFN_vkCmdFillBuffer)real_vkGetDeviceProcAddr(d, "vkCmdFillBuffer");
    return wrapped(name, real_vkGetDeviceProcAddr(d, name));
}

PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance i, const char *name) {
    return wrapped(name, ((PFN_vkGetInstanceProcAddr)lavapipe("vk_icdGetInstanceProcAddr"))(i, name));
}

PFN_vkVoidFunction vk_icdGetPhysicalDeviceProcAddr(VkInstance i, const char *name) {
    return ((PFN_vkGetInstanceProcAddr)lavapipe("vk_icdGetPhysicalDeviceProcAddr"))(i, name);
}

VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    return ((PFN_vk_icdNegotiateLoaderICDInterfaceVersion)lavapipe("vk_icdNegotiateLoaderICDInterfaceVersion"))(version);
}
