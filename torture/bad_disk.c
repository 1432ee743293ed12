/* Preloaded into a worker. While the file that BAD_DISK_FLAG names exists, it fails writes at an
 * offset as a full disk does, or else three syncs in four, as BAD_DISK_FAULT says. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_on(const char *fault) {
    const char *wanted = getenv("BAD_DISK_FAULT"), *flag = getenv("BAD_DISK_FLAG");
    return wanted && flag && strcmp(wanted, fault) == 0 && access(flag, F_OK) == 0;
}

static int sync_or_fail(long call, int file) {
    static _Atomic unsigned calls;
    if (is_on("sync") && calls++ % 4 != 3) {
        errno = EIO;
        return -1;
    }
    return (int)syscall(call, file);
}

int fsync(int file) { return sync_or_fail(SYS_fsync, file); }

int fdatasync(int file) { return sync_or_fail(SYS_fdatasync, file); }

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t at) {
    if (is_on("full")) {
        /* Part of it gets through. */
        syscall(SYS_pwrite64, file, bytes, count / 2, at);
        errno = ENOSPC;
        return -1;
    }
    return syscall(SYS_pwrite64, file, bytes, count, at);
}
