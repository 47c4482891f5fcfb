/* A Vulkan driver that shows Mesa's lavapipe as a card. These macros describe it:
 *
 * NAME, VENDOR and BUS; ALIGNMENT, of a binding in bytes; and FAULT, which is one of the three below.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <vulkan/vk_icd.h>
#include <vulkan/vulkan.h>

enum { NONE, DROPS_WORK, DOES_NOT_OPEN };

#define REAL(name) static PFN_##name real_##name
REAL(vkGetDeviceProcAddr); REAL(vkCreateDevice); REAL(vkCmdDispatch); REAL(vkEnumerateDeviceExtensionProperties);
REAL(vkGetPhysicalDeviceProperties); REAL(vkGetPhysicalDeviceProperties2);

static void *lavapipe(const char *symbol) { return dlsym(dlopen("libvulkan_lvp.so", RTLD_NOW), symbol); }

static void disguise(VkPhysicalDeviceProperties *properties) {
    snprintf(properties->deviceName, sizeof properties->deviceName, "%s", NAME);
    properties->deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
    properties->vendorID = VENDOR;
    properties->limits.minStorageBufferOffsetAlignment = ALIGNMENT;
}

static void my_vkGetPhysicalDeviceProperties(VkPhysicalDevice card, VkPhysicalDeviceProperties *properties) {
    real_vkGetPhysicalDeviceProperties(card, properties);
    disguise(properties);
}

static void my_vkGetPhysicalDeviceProperties2(VkPhysicalDevice card, VkPhysicalDeviceProperties2 *properties) {
    real_vkGetPhysicalDeviceProperties2(card, properties);
    disguise(&properties->properties);
    for (VkBaseOutStructure *next = properties->pNext; next; next = next->pNext) {
        if (next->sType != VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PCI_BUS_INFO_PROPERTIES_EXT) continue;
        *(VkPhysicalDevicePCIBusInfoPropertiesEXT *)next = (VkPhysicalDevicePCIBusInfoPropertiesEXT){next->sType, next->pNext, .pciBus = BUS};
    }
}

static VkResult my_vkEnumerateDeviceExtensionProperties(VkPhysicalDevice card, const char *layer, uint32_t *count, VkExtensionProperties *list) {
    uint32_t room = list ? *count : 0;
    VkResult result = real_vkEnumerateDeviceExtensionProperties(card, layer, count, list);
    if (list && *count == room) return VK_INCOMPLETE;
    if (list) list[*count] = (VkExtensionProperties){VK_EXT_PCI_BUS_INFO_EXTENSION_NAME, 2};
    ++*count;
    return result;
}

static VkResult my_vkCreateDevice(VkPhysicalDevice card, const VkDeviceCreateInfo *info, const VkAllocationCallbacks *allocator, VkDevice *device) {
    return FAULT == DOES_NOT_OPEN ? VK_ERROR_OUT_OF_DEVICE_MEMORY : real_vkCreateDevice(card, info, allocator, device);
}

static void my_vkCmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
    if (FAULT != DROPS_WORK) real_vkCmdDispatch(commands, x, y, z);
}

static PFN_vkVoidFunction my_vkGetDeviceProcAddr(VkDevice, const char *);

static PFN_vkVoidFunction wrapped(const char *name, PFN_vkVoidFunction found) {
#define WRAP_AS(call, known) if (found && !strcmp(name, known)) { real_##call = (PFN_##call)found; return (PFN_vkVoidFunction)my_##call; }
#define WRAP(call) WRAP_AS(call, #call)
    WRAP(vkGetDeviceProcAddr) WRAP(vkCreateDevice) WRAP(vkCmdDispatch) WRAP(vkEnumerateDeviceExtensionProperties)
    WRAP(vkGetPhysicalDeviceProperties) WRAP(vkGetPhysicalDeviceProperties2)
    WRAP_AS(vkGetPhysicalDeviceProperties2, "vkGetPhysicalDeviceProperties2KHR")
    return found;
}

static PFN_vkVoidFunction my_vkGetDeviceProcAddr(VkDevice device, const char *name) { return wrapped(name, real_vkGetDeviceProcAddr(device, name)); }

PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
    return wrapped(name, ((PFN_vkGetInstanceProcAddr)lavapipe("vk_icdGetInstanceProcAddr"))(instance, name));
}

PFN_vkVoidFunction vk_icdGetPhysicalDeviceProcAddr(VkInstance instance, const char *name) {
    return ((PFN_vkGetInstanceProcAddr)lavapipe("vk_icdGetPhysicalDeviceProcAddr"))(instance, name);
}

VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    return ((PFN_vk_icdNegotiateLoaderICDInterfaceVersion)lavapipe("vk_icdNegotiateLoaderICDInterfaceVersion"))(version);
}
