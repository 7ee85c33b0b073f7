shmq_add_script_tests(Layers layers_test.sh quick includes_run_one_way catches_a_wrong_include
                      no_source_is_loose)

file(GLOB layers CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(layer IN LISTS layers)
  cmake_path(GET layer PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
