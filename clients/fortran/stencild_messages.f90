! Text, errors and warnings between Fortran and C. Programs use the module `stencild` instead.
module stencild_messages
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  use stencild_c
  implicit none
  private
  public :: stencild_error, report, refused, text

contains

  ! The message of this thread's last failed call.
  function stencild_error() result(message)
    character(:), allocatable :: message
    message = from_c(c_error())
  end function

  subroutine report(code, stat)
    integer(c_int), intent(in) :: code
    integer, intent(out), optional :: stat
    character(:), allocatable :: message
    message = from_c(c_warning())
    if (len(message) > 0) write (error_unit, "(2a)") "stencild warning: ", message
    if (present(stat)) then
      stat = code
    else if (code /= 0) then
      message = "stencild: "//stencild_error()
      error stop message
    end if
  end subroutine

  ! Report a fault in the arguments, if there is one, just as one that C had found.
  logical function refused(fault, stat)
    character(*), intent(in) :: fault
    integer, intent(out), optional :: stat
    refused = len_trim(fault) > 0
    if (refused) call report(c_refuse(text(fault)), stat)
  end function

  function text(string)
    character(*), intent(in), optional :: string
    character(:, c_char), allocatable :: text
    text = c_null_char
    if (present(string)) text = trim(string)//c_null_char
  end function

  function from_c(pointer) result(string)
    type(c_ptr), intent(in) :: pointer
    character(:), allocatable :: string
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(pointer, letters, [c_length(pointer)])
    allocate (character(size(letters)) :: string)
    if (size(letters) > 0) string = transfer(letters, string)
  end function
end module
