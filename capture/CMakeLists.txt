generate(vktrace.capture.generate
  OUTPUTS entry_points.c layer_constants.h
  DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/generate.py registry)
find_package(Threads REQUIRED)

file(GLOB_RECURSE LAYER_SOURCES CONFIGURE_DEPENDS layer/*.c)
add_library(vktrace_layer MODULE ${LAYER_SOURCES} ${GENERATED}/entry_points.c)
target_include_directories(vktrace_layer PRIVATE layer)
# A stack is followed from inside the layer, through its own frames.
target_compile_options(vktrace_layer PRIVATE -fasynchronous-unwind-tables)
# A hook names only the moments at which it runs.
target_compile_options(vktrace_layer PRIVATE -Wno-missing-field-initializers)
target_link_libraries(vktrace_layer PRIVATE ${CMAKE_DL_LIBS})
# The loader unloads a layer with the last instance, but this one must keep its channel until the process ends.
target_link_options(vktrace_layer PRIVATE -Wl,-z,nodelete)

file(GLOB COLLECTOR_SOURCES CONFIGURE_DEPENDS collector/*.c)
add_library(vktrace_collector MODULE ${COLLECTOR_SOURCES})

foreach(library vktrace_layer vktrace_collector)
  target_include_directories(${library} PRIVATE native)
  target_link_libraries(${library} PRIVATE vk_tables Threads::Threads)
  install(TARGETS ${library} DESTINATION ${BUILT})
endforeach()
