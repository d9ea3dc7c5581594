#!/bin/sh
# Rebuilds filter.o, or writes the object to the file given. Needs clang, llvm-strip and the
# kernel's headers. The same compiler gives the same bytes, wherever the source lies.
set -eu

source_folder=$(dirname "$0")
object=$(realpath "${1:-$source_folder/filter.o}")
cd "$source_folder"

# -g makes the type information that describes the maps. Debian keeps <asm/types.h> in a folder
# that clang searches only when it compiles for the host.
clang -target bpfel -mcpu=v2 -O2 -g -fdebug-compilation-dir=. -Wall -Wextra -Werror \
    -idirafter "/usr/include/$(uname -m)-linux-gnu" -c filter.c -o "$object"
llvm-strip --strip-debug "$object"

# Tells the tests whether a rebuild can be expected to match.
clang --version | head -n 1 >"${object%.o}.compiler"
