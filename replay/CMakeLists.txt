generate(vktrace.replay.generate OUTPUTS trampolines.c DEPENDS generate.py)

file(GLOB PLAYER_SOURCES CONFIGURE_DEPENDS native/*.c)
add_executable(vktrace-player ${PLAYER_SOURCES} ${GENERATED}/trampolines.c)
add_dependencies(vktrace-player registry)
target_include_directories(vktrace-player PRIVATE native)
target_link_libraries(vktrace-player PRIVATE vk_tables ${CMAKE_DL_LIBS} m pthread)
install(TARGETS vktrace-player DESTINATION ${BUILT})
