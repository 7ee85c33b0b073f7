# plant_in_copy(SOURCE COPY RIGHT WRONG [RIGHT WRONG]...)
# Writes a copy of a shipped file with a mistake in it. If RIGHT is no longer there, the copy has no
# bug, and the test that expects one fails.
function(plant_in_copy source copy)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
  file(READ ${source} text)
  math(EXPR last "${ARGC} - 1")
  foreach(right RANGE 2 ${last} 2)
    math(EXPR wrong "${right} + 1")
    string(FIND "${text}" "${ARGV${right}}" place)
    if(place EQUAL -1)
      message(WARNING "${source} has changed, so plant the bug of ${copy} anew")
    endif()
    string(REPLACE "${ARGV${right}}" "${ARGV${wrong}}" text "${text}")
  endforeach()
  file(CONFIGURE OUTPUT ${copy} CONTENT "${text}" @ONLY)
endfunction()

# plant_bug(NAME HEADER RIGHT WRONG [RIGHT WRONG]...)
# The same for a header in queues/. The copy is <planted/NAME.hpp>, in shmq::queues::NAME.
function(plant_bug name header right wrong)
  plant_in_copy(${PROJECT_SOURCE_DIR}/queues/${header} planted/${name}.hpp "${right}" "${wrong}"
                ${ARGN} "namespace shmq::queues" "namespace shmq::queues::${name}")
endfunction()
