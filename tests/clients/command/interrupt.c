/* Preloaded into the command, to cut short its first write to a file in a folder named "out".
 *   SIGNAL   the signal to raise halfway; with 0 the disk is full; if unset the write succeeds
 *   LACKS    what the file system cannot do: any of "tmpfile", "noreplace" and "link"
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int lacks(const char *feature, int error)
{
    const char *list = getenv("LACKS");
    if (!list || !strstr(list, feature))
        return 0;
    errno = error;
    return 1;
}

int open64(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if ((flags & O_TMPFILE) == O_TMPFILE && lacks("tmpfile", EOPNOTSUPP))
        return -1;
    return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int renameat2(int from_at, const char *from, int to_at, const char *to, unsigned flags)
{
    return lacks("noreplace", EINVAL) ? -1 : syscall(SYS_renameat2, from_at, from, to_at, to, flags);
}

int linkat(int from_at, const char *from, int to_at, const char *to, int flags)
{
    return lacks("link", EPERM) ? -1 : syscall(SYS_linkat, from_at, from, to_at, to, flags);
}

ssize_t write(int file, const void *bytes, size_t count)
{
    static int is_full;
    char link[32], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (!getenv("SIGNAL") || readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "/out/"))
        return syscall(SYS_write, file, bytes, count);
    if (is_full) {
        errno = ENOSPC;
        return -1;
    }
    is_full = 1;
    ssize_t written = syscall(SYS_write, file, bytes, count / 2);
    raise(atoi(getenv("SIGNAL")));
    return written;
}
