# Ubuntu 22.04 has no package of toml++.
find_package(tomlplusplus QUIET)
if(tomlplusplus_FOUND)
  target_link_libraries(qtool PRIVATE tomlplusplus::tomlplusplus)
else()
  message(WARNING "toml++ is missing, so `qtool apply` will refuse to work. On Debian or Ubuntu: "
                  "sudo apt-get install libtomlplusplus-dev")
  set_source_files_properties(commands/apply/declarations.cpp PROPERTIES HEADER_FILE_ONLY ON)
  target_compile_definitions(qtool PRIVATE QTOOL_WITHOUT_TOML)
endif()
