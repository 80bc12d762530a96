/*
 * Hashes the first half of a file, saves the operation's state, and has a second process finish
 * the hash. The output is that of sha256sum.
 */
#include "common.h"

#include <sys/wait.h>
#include <unistd.h>

/* What the first process sends to the second, on its standard input. */
struct handover {
    long offset;
    CK_ULONG state_length;
    CK_BYTE state[1024];
};

/* Hashes the next `count` bytes. */
static void hash(CK_SESSION_HANDLE session, FILE *file, long count)
{
    CK_BYTE part[16384];
    while (count > 0) {
        size_t wanted = count < (long)sizeof part ? (size_t)count : sizeof part;
        require(fread(part, 1, wanted, file) == wanted, "reading the file");
        CALL(C_DigestUpdate, session, part, wanted);
        count -= (long)wanted;
    }
}

static int begin(char **argv, FILE *file, long size)
{
    use_throwaway_folder();
    CK_SLOT_ID slot = start(argv[1]);
    make_token(slot);
    CK_SESSION_HANDLE session = open_session(slot);

    struct handover handover = {size / 2, sizeof handover.state, {0}};
    CK_MECHANISM sha256 = {CKM_SHA256, NULL, 0};
    CALL(C_DigestInit, session, &sha256);
    hash(session, file, handover.offset);
    CALL(C_GetOperationState, session, handover.state, &handover.state_length);
    stop();
    fprintf(stderr, "Process %ld hashed %ld bytes and saved a state of %lu bytes\n", (long)getpid(),
            handover.offset, handover.state_length);

    int ends[2], status;
    require(pipe(ends) == 0, "pipe");
    require(write(ends[1], &handover, sizeof handover) == sizeof handover, "write");
    close(ends[1]);
    pid_t child = fork();
    require(child >= 0, "fork");
    if (child == 0) {
        dup2(ends[0], STDIN_FILENO);
        execlp(argv[0], argv[0], argv[1], argv[2], "--finish", (char *)NULL);
        perror(argv[0]);
        _exit(1);
    }
    close(ends[0]);
    require(waitpid(child, &status, 0) == child, "waitpid");
    return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}

static int finish(char **argv, FILE *file, long size)
{
    struct handover handover;
    require(fread(&handover, sizeof handover, 1, stdin) == 1, "reading the state");

    /* The session must be on the same token and in the same state: read/write and public. */
    CK_SESSION_HANDLE session = open_session(start(argv[1]));
    CALL(C_SetOperationState, session, handover.state, handover.state_length, CK_INVALID_HANDLE,
         CK_INVALID_HANDLE);
    require(fseek(file, handover.offset, SEEK_SET) == 0, argv[2]);
    hash(session, file, size - handover.offset);

    CK_BYTE digest[32];
    CK_ULONG length = sizeof digest;
    CALL(C_DigestFinal, session, digest, &length);
    stop();
    fprintf(stderr, "Process %ld restored it and hashed the other %ld\n", (long)getpid(),
            size - handover.offset);
    print_hex(digest, length);
    printf("  %s\n", argv[2]);
    return 0;
}

int main(int argc, char **argv)
{
    int is_second = argc == 4 && strcmp(argv[3], "--finish") == 0;
    if (argc != 3 && !is_second) {
        fprintf(stderr, "usage: %s MODULE FILE\n", argv[0]);
        return 2;
    }
    FILE *file = fopen(argv[2], "rb");
    require(file && fseek(file, 0, SEEK_END) == 0, argv[2]);
    long size = ftell(file);
    rewind(file);
    int status = is_second ? finish(argv, file, size) : begin(argv, file, size);
    fclose(file);
    return status;
}
