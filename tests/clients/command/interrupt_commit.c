/* Preloaded into a writer. Once $SIGNAL_AFTER_COMMIT is set, it raises that signal between the next
 * commit and its count: when SQLite, having synced its log, releases the log's write lock. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>

#define VARIABLE "SIGNAL_AFTER_COMMIT"
enum { WRITE_LOCK_OFFSET = 120 };

static int has_synced;

/* The machine will not go down, so a sync is only noted. */
int fsync(int descriptor) {
    (void)descriptor;
    has_synced = getenv(VARIABLE) != NULL;
    return 0;
}

int fdatasync(int descriptor) { return fsync(descriptor); }

int fcntl(int descriptor, int command, ...) {
    va_list rest;
    va_start(rest, command);
    struct flock *lock = va_arg(rest, struct flock *);
    va_end(rest);
    int result = ((int (*)(int, int, ...))dlsym(RTLD_NEXT, "fcntl"))(descriptor, command, lock);
    if (has_synced && (command == F_SETLK || command == F_OFD_SETLK) && lock->l_type == F_UNLCK
        && lock->l_start == WRITE_LOCK_OFFSET) {
        int number = atoi(getenv(VARIABLE));
        unsetenv(VARIABLE);
        has_synced = 0;
        raise(number);
    }
    return result;
}

int fcntl64(int descriptor, int command, ...) __attribute__((alias("fcntl")));
