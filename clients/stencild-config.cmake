# find_package(stencild) gives the target stencild::stencild for C and C++. It also gives
# stencild::fortran if that was built; ask for the component Fortran to be sure of it.
include("${CMAKE_CURRENT_LIST_DIR}/stencild-targets.cmake")

foreach(_stencild_component IN LISTS stencild_FIND_COMPONENTS)
  if(_stencild_component STREQUAL "Fortran" AND TARGET stencild::fortran)
    set(stencild_Fortran_FOUND TRUE)
  elseif(stencild_FIND_REQUIRED_${_stencild_component})
    set(stencild_FOUND FALSE)
    string(CONCAT stencild_NOT_FOUND_MESSAGE
      "This stencild has no component ${_stencild_component}. The only component is Fortran, "
      "which needs stencild to be built with -DSTENCILD_FORTRAN=ON.")
  endif()
endforeach()
unset(_stencild_component)
