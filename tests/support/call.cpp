// Calls one function of a library: `call LIBRARY FUNCTION`. It lets Python reach an emulated one.
//
// Standard input has each argument as a size and that many bytes, or as -1 and an integer.
// Standard output gets the result, and then each array as the call left it.
#include <dlfcn.h>

#include <cstdint>
#include <cstdio>
#include <vector>

using I = std::int64_t;

int main(int, char** names) {
  void* library = dlopen(names[1], RTLD_NOW);
  void* function = library ? dlsym(library, names[2]) : nullptr;
  if (!function) return std::fputs(dlerror(), stderr), 1;
  std::vector<std::vector<char>> arrays;
  I a[19] = {}, size;
  for (I* next = a; std::fread(&size, 8, 1, stdin); ++next) {
    void* target = next;
    if (size >= 0) *next = reinterpret_cast<I>(target = arrays.emplace_back(size).data());
    if (size && !std::fread(target, size < 0 ? 8 : size, 1, stdin)) return 2;
  }
  using Function = int (*)(I, I, I, I, I, I, I, I, I, I, I, I, I, I, I, I, I, I, I);
  const I result = reinterpret_cast<Function>(function)(a[0], a[1], a[2], a[3], a[4], a[5], a[6],
      a[7], a[8], a[9], a[10], a[11], a[12], a[13], a[14], a[15], a[16], a[17], a[18]);
  std::fwrite(&result, 8, 1, stdout);
  for (const auto& array : arrays) std::fwrite(array.data(), 1, array.size(), stdout);
}
