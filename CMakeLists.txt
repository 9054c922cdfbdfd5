# Everything that is built lands in the package's `_built` folder. Without a C compiler that is only the
# registry, which is all that `vktrace check` needs. Windows and macOS add the reader of .gfxr files, and Linux
# also the layer and the player.
cmake_minimum_required(VERSION 3.18)
project(vktrace LANGUAGES NONE)

option(VKTRACE_WERROR "Treat C warnings as errors" OFF)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)

set(BUILT vktrace/_built)
set(GENERATED ${CMAKE_BINARY_DIR}/generated)
file(GLOB REGISTRY_SOURCES CONFIGURE_DEPENDS formats/registry.py formats/generate/*.py formats/generate/*.txt
  formats/generate/facts/*.py)

# generate(MODULE OUTPUTS file... DEPENDS file...) runs `main(folder)` of a module of the package.
function(generate module)
  cmake_parse_arguments(ARG "" "" "OUTPUTS;DEPENDS" ${ARGN})
  list(TRANSFORM ARG_OUTPUTS PREPEND ${GENERATED}/)
  add_custom_command(
    OUTPUT ${ARG_OUTPUTS}
    COMMAND Python::Interpreter -B ${PROJECT_SOURCE_DIR}/cmake/generate.py ${module} ${GENERATED}
    DEPENDS ${REGISTRY_SOURCES} ${ARG_DEPENDS}
    VERBATIM)
endfunction()

generate(vktrace.formats.generate OUTPUTS registry.tsv vk_api.h vk_tables.c gfxr_tables.c)
add_custom_target(registry ALL DEPENDS ${GENERATED}/registry.tsv)
install(FILES ${GENERATED}/registry.tsv DESTINATION ${BUILT})
install(DIRECTORY ${GENERATED}/facts DESTINATION ${BUILT})

include(CheckLanguage)
check_language(C)
if(NOT CMAKE_C_COMPILER)
  message(WARNING "Capture, replay and the reader of .gfxr files need a C compiler; building without them.")
  return()
endif()

enable_language(C)
if(NOT CMAKE_SIZEOF_VOID_P EQUAL 8 OR (MSVC AND MSVC_VERSION LESS 1928))
  message(WARNING "Capture, replay and the reader of .gfxr files need a 64-bit C11 compiler; building without them.")
  return()
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
if(MSVC)
  add_compile_options(/std:c11)
else()
  add_compile_definitions(_GNU_SOURCE)
  add_compile_options(-Wall -Wextra -fno-strict-aliasing $<$<BOOL:${VKTRACE_WERROR}>:-Werror>)
endif()

add_library(vk_tables STATIC ${GENERATED}/vk_tables.c formats/native/tables.c)
add_dependencies(vk_tables registry)
target_include_directories(vk_tables PUBLIC ${GENERATED} formats/native)

file(GLOB GFXR_SOURCES CONFIGURE_DEPENDS formats/native/gfxr/*.c)
add_library(vktrace_gfxr MODULE ${GFXR_SOURCES} ${GENERATED}/gfxr_tables.c)
set_target_properties(vktrace_gfxr PROPERTIES PREFIX "")
target_link_libraries(vktrace_gfxr PRIVATE vk_tables)
install(TARGETS vktrace_gfxr LIBRARY DESTINATION ${BUILT})

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(STATUS "Capture and replay need Linux; building without them.")
  return()
endif()

add_subdirectory(capture)
add_subdirectory(replay)
