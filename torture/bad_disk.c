/* Preloaded into a worker or a Postgres server. While the file that BAD_DISK_FULL names exists, it
 * fails writes at an offset as a full disk does; while that of BAD_DISK_SYNC does, three syncs in four. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_on(const char *fault) {
    const char *flag = getenv(fault);
    int before = errno, exists = flag && access(flag, F_OK) == 0;
    errno = before;
    return exists;
}

static int sync_or_fail(long call, int file) {
    static _Atomic unsigned calls;
    if (is_on("BAD_DISK_SYNC") && calls++ % 4 != 3) {
        errno = EIO;
        return -1;
    }
    return (int)syscall(call, file);
}

int fsync(int file) { return sync_or_fail(SYS_fsync, file); }

int fdatasync(int file) { return sync_or_fail(SYS_fdatasync, file); }

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t at) {
    if (is_on("BAD_DISK_FULL")) {
        /* Part of it gets through. */
        syscall(SYS_pwrite64, file, bytes, count / 2, at);
        errno = ENOSPC;
        return -1;
    }
    return syscall(SYS_pwrite64, file, bytes, count, at);
}

ssize_t pwrite(int file, const void *bytes, size_t count, off_t at) {
    return pwrite64(file, bytes, count, at);
}
