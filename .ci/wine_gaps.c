/* What Windows has and Wine 8 lacks, for three of the bench's dependencies. Only tests use it.
 *
 * Beside python.exe, as bcryptprimitives.dll, it gives pydantic its random numbers. There too, as
 * cfgmgr32.dll, it lets pySerial list the ports. Beside zig.exe, as version.dll, it stands between
 * zig and four calls that Wine has only in part.
 */
#include <windows.h>
#include <winternl.h>

enum { RENAME_EX = 65, DISPOSITION_EX = 64, NO_SUCH_DEVICE = 13 };
#define INVALID_PARAMETER ((NTSTATUS)0xC000000D)
#define LOCK_CONFLICT ((NTSTATUS)0xC0000054)
#define LOCK_NOT_GRANTED ((NTSTATUS)0xC0000055)

BOOLEAN NTAPI SystemFunction036(void *bytes, ULONG size);
NTSTATUS NTAPI NtLockFile(HANDLE, HANDLE, void *, void *, void *, void *, void *, void *, BOOLEAN,
                          BOOLEAN);
NTSTATUS NTAPI NtUnlockFile(HANDLE, void *, void *, void *, void *);

__declspec(dllexport) BOOL WINAPI ProcessPrng(void *bytes, SIZE_T size)
{
    return SystemFunction036(bytes, (ULONG)size);
}

/* pySerial calls these only for USB adapters. */
__declspec(dllexport) DWORD CM_Get_Parent(void) { return NO_SUCH_DEVICE; }
__declspec(dllexport) DWORD CM_Get_Device_IDW(void) { return NO_SUCH_DEVICE; }
__declspec(dllexport) DWORD CM_MapCrToWin32Err(DWORD error, DWORD usual) { return usual; }

/* Wine takes no block for the status. */
static NTSTATUS NTAPI lock(HANDLE file, HANDLE event, void *routine, void *context, void *status,
                           void *offset, void *size, void *key, BOOLEAN at_once, BOOLEAN exclusive)
{
    const NTSTATUS result =
        NtLockFile(file, event, NULL, NULL, NULL, offset, size, NULL, at_once, exclusive);
    return result == LOCK_CONFLICT ? LOCK_NOT_GRANTED : result;
}

static NTSTATUS NTAPI unlock(HANDLE file, void *status, void *offset, void *size, void *key)
{
    return NtUnlockFile(file, NULL, offset, size, NULL);
}

/* An older Windows answers so, and zig then asks in the older way. */
static NTSTATUS NTAPI set(HANDLE file, IO_STATUS_BLOCK *status, void *what, ULONG size, int kind)
{
    if (kind == RENAME_EX || kind == DISPOSITION_EX) return INVALID_PARAMETER;
    return NtSetInformationFile(file, status, what, size, kind);
}

/* Wine finds no file whose name begins from an open folder. */
static NTSTATUS NTAPI query(OBJECT_ATTRIBUTES *name, FILE_BASIC_INFORMATION *found)
{
    const ULONG sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    HANDLE file;
    IO_STATUS_BLOCK status;
    NTSTATUS result = NtOpenFile(&file, FILE_READ_ATTRIBUTES, name, &status, sharing, 0);
    if (result < 0) return result;
    result = NtQueryInformationFile(file, &status, found, sizeof *found, FileBasicInformation);
    NtClose(file);
    return result;
}

static void redirect(char *program, const char *name, void *to)
{
    const IMAGE_NT_HEADERS *headers = (void *)(program + ((IMAGE_DOS_HEADER *)program)->e_lfanew);
    const IMAGE_DATA_DIRECTORY table =
        headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IAT];
    void **imports = (void **)(program + table.VirtualAddress);
    void *from = GetProcAddress(GetModuleHandleA("ntdll"), name);
    DWORD before;
    VirtualProtect(imports, table.Size, PAGE_READWRITE, &before);
    for (size_t n = 0; n < table.Size / sizeof *imports; n++)
        if (imports[n] == from) imports[n] = to;
}

BOOL WINAPI DllMain(HINSTANCE self, DWORD reason, void *unused)
{
    char *zig = (char *)GetModuleHandleA("zig.exe");
    if (zig && reason == DLL_PROCESS_ATTACH) {
        redirect(zig, "NtLockFile", lock);
        redirect(zig, "NtUnlockFile", unlock);
        redirect(zig, "NtQueryAttributesFile", query);
        redirect(zig, "NtSetInformationFile", set);
    }
    return TRUE;
}
