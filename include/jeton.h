/*
 * Loads Jeton, or any other PKCS #11 3.2 module, at run time.
 *
 *     struct jeton module;
 *     const char *error = jeton_open(&module, NULL);
 *     if (error) ...
 *     module.api->C_Initialize(NULL);
 *     ...
 *     module.api->C_Finalize(NULL);
 *     jeton_close(&module);
 *
 * Jeton defines no vendor constants: all of its interface is in the standard's pkcs11.h.
 * With glibc older than 2.34, link with -ldl.
 *
 * SPDX-License-Identifier: Apache-2.0
 */
#ifndef JETON_H
#define JETON_H

#include <dlfcn.h>
#include <stddef.h>
#include <string.h>

#include "pkcs11.h"

/* What jeton_open loads when it is given no path. */
#ifndef JETON_MODULE
#define JETON_MODULE "libjeton.so"
#endif

struct jeton {
    void *library;
    CK_FUNCTION_LIST_3_2 *api;
};

/* Releases the module. Call C_Finalize first. */
static inline void jeton_close(struct jeton *module)
{
    if (module->library)
        dlclose(module->library);
    module->library = NULL;
    module->api = NULL;
}

/*
 * Loads the module at `path`, or JETON_MODULE if that is NULL, without initialising it.
 * Returns NULL, or a message that is valid until the thread's next call to a dl function.
 */
static inline const char *jeton_open(struct jeton *module, const char *path)
{
    CK_UTF8CHAR name[] = "PKCS 11";
    CK_VERSION version = {3, 2};
    CK_C_GetInterface get_interface;
    CK_INTERFACE *found;
    void *symbol;

    module->api = NULL;
    module->library = dlopen(path ? path : JETON_MODULE, RTLD_NOW | RTLD_LOCAL);
    if (!module->library)
        return dlerror();

    /* ISO C has no cast from a data pointer to a function pointer. */
    symbol = dlsym(module->library, "C_GetInterface");
    memcpy(&get_interface, &symbol, sizeof get_interface);
    if (!symbol || get_interface(name, &version, &found, 0) != CKR_OK) {
        jeton_close(module);
        return "the library has no PKCS #11 3.2 interface";
    }
    module->api = (CK_FUNCTION_LIST_3_2 *)found->pFunctionList;
    return NULL;
}

#endif
