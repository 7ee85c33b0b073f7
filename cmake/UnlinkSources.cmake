# Runs at install time. The pages link to sources that are not installed beside them, such as
# headers and tests. In the installed copies, those links become plain text.
function(shmq_unlink_sources source doc_folder)
  get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
  get_filename_component(installed "${doc_folder}" ABSOLUTE BASE_DIR "${prefix}")
  file(GLOB pages RELATIVE "${source}" "${source}/docs/*.md" "${source}/examples/*.md")
  set(folders "bench|cmake|include|man|python|queues|scripts|shm|systemd|tests|tools")
  foreach(page README.md ${pages})
    file(READ "${source}/${page}" text)
    string(REGEX REPLACE "\\[([^][]*)\\]\\((\\.\\./)?(${folders})/[^) ]*\\)" "\\1" text "${text}")
    file(WRITE "$ENV{DESTDIR}${installed}/${page}" "${text}")
  endforeach()
endfunction()
