/* Preloaded into a test's own process, where it fails one chosen call of the C library: a call on
 * a file in $JETON_DIR, or a large allocation by the module. shim.rs drives it. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { WRITE = 1, SYNC = 2, NAME = 4, READ = 8, ALLOCATE = 16 };
enum { LARGE_BYTES = 1536 << 10, FILES = 16 };

struct {
    long kinds;
    /* The call at which this reaches zero is struck. */
    long countdown;
    /* Its errno, or 0 to kill the process. */
    long error;
    /* Whether all later calls are struck too. */
    long lasting;
    /* The kind of the first call that was struck. */
    long struck;
    long bytes_read;
    long bytes_written;
    long unsynced_files;
} shim;

static char unsynced[FILES][PATH_MAX];

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int is_due(long kind) {
    if (!(shim.kinds & kind)) return 0;
    return shim.struck ? shim.lasting : --shim.countdown == 0;
}

static int strike(long kind) {
    if (!shim.error) raise(SIGKILL);
    if (!shim.struck) shim.struck = kind;
    errno = shim.error;
    return -1;
}

static int is_watched(const char *path) {
    const char *folder = getenv("JETON_DIR");
    return strncmp(path, folder, strlen(folder)) == 0;
}

/* The path of a watched file, or NULL. */
static const char *path_of(int descriptor) {
    static __thread char path[PATH_MAX];
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    ssize_t len = readlink(link, path, sizeof path - 1);
    path[len < 0 ? 0 : len] = 0;
    return is_watched(path) ? path : NULL;
}

static void note(const char *path, int is_synced) {
    /* These hold no data. */
    if (strstr(path, ".db-shm") || strstr(path, ".db-lock")) return;
    for (int at = 0; at < FILES; at++) {
        if (strcmp(unsynced[at], path) == 0) {
            unsynced[at][0] = 0;
            shim.unsynced_files--;
        }
    }
    for (int at = 0; at < FILES && !is_synced; at++) {
        if (!unsynced[at][0]) {
            strcpy(unsynced[at], path);
            shim.unsynced_files++;
            return;
        }
    }
}

/* A write that is struck is torn: its first half arrives. */
#define WRITE_WITH(call) \
    const char *path = path_of(descriptor); \
    if (!path) return call; \
    note(path, 0); \
    shim.bytes_written += len; \
    if (!is_due(WRITE)) return call; \
    len /= 2; \
    if (!shim.struck) call; \
    return strike(WRITE)

ssize_t write(int descriptor, const void *bytes, size_t len) {
    WRITE_WITH(REAL(write)(descriptor, bytes, len));
}

ssize_t pwrite64(int descriptor, const void *bytes, size_t len, off64_t offset) {
    WRITE_WITH(REAL(pwrite64)(descriptor, bytes, len, offset));
}

ssize_t pread64(int descriptor, void *bytes, size_t len, off64_t offset) {
    if (path_of(descriptor)) {
        if (is_due(READ)) return strike(READ);
        shim.bytes_read += len;
    }
    return REAL(pread64)(descriptor, bytes, len, offset);
}

int ftruncate64(int descriptor, off64_t len) {
    if (path_of(descriptor) && is_due(WRITE)) return strike(WRITE);
    return REAL(ftruncate64)(descriptor, len);
}

/* The machine will not go down, so a sync is only noted. */
int fsync(int descriptor) {
    const char *path = path_of(descriptor);
    if (path && is_due(SYNC)) return strike(SYNC);
    if (path) note(path, 1);
    return 0;
}

int fdatasync(int descriptor) { return fsync(descriptor); }

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
    va_end(rest);
    if (flags & O_CREAT && is_watched(path) && access(path, F_OK) != 0 && is_due(NAME))
        return strike(NAME);
    return REAL(open64)(path, flags, mode);
}

int mkdir(const char *path, mode_t mode) {
    return is_watched(path) && is_due(NAME) ? strike(NAME) : REAL(mkdir)(path, mode);
}

int rename(const char *from, const char *to) {
    if (!is_watched(to)) return REAL(rename)(from, to);
    if (is_due(NAME)) return strike(NAME);
    note(getenv("JETON_DIR"), 0);
    return REAL(rename)(from, to);
}

int unlink(const char *path) {
    if (!is_watched(path) || access(path, F_OK) != 0) return REAL(unlink)(path);
    if (is_due(NAME)) return strike(NAME);
    note(path, 1);
    return REAL(unlink)(path);
}

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);

static int is_refused(size_t len, void *caller) {
    Dl_info place;
    return len >= LARGE_BYTES && dladdr(caller, &place) && strstr(place.dli_fname, "libjeton")
        && is_due(ALLOCATE) && strike(ALLOCATE);
}

void *malloc(size_t len) {
    return is_refused(len, __builtin_return_address(0)) ? NULL : __libc_malloc(len);
}

void *calloc(size_t count, size_t len) {
    return is_refused(count * len, __builtin_return_address(0)) ? NULL : __libc_calloc(count, len);
}

void *realloc(void *old, size_t len) {
    return is_refused(len, __builtin_return_address(0)) ? NULL : __libc_realloc(old, len);
}
