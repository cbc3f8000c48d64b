! What the module adds to the C library: numbering from 1, shapes, and `stat`. calls ADDRESS
program calls
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use stencild
  implicit none
  type(stencild_client) :: client
  type(stencild_cloud) :: coarse, fine
  type(stencild_matrices) :: st
  real(dp), pointer :: weights(:)
  real(dp) :: got(2, 5)
  character(256) :: address
  integer :: stat

  call get_command_argument(1, address)
  call client%connect(address)
  coarse = stencild_cloud(reshape([0.0_dp, 0.5_dp, 1.0_dp], [1, 3]), reshape([1, 2, 2, 3], [2, 2]))
  fine = stencild_cloud(points=reshape([0, 1, 2, 3, 4]/4.0_dp, [1, 5]), areas=[1, 2, 2, 2, 1]/8.0_dp)

  call client%stencils(fine, "dxx", st, targets=coarse, options="neighbors=3")
  weights => st%weights("dxx")
  if (any(st%indptr /= [1, 4, 7, 10]) .or. any(st%indices(4:6) /= [2, 3, 4])) error stop "pattern"
  if (any(abs(weights(4:6) - [16, -32, 16]) > 1e-9) .or. st%status(2) /= 0) error stop "weights"
  call client%stencils(fine, "dxx", st, options="degree=1", stat=stat)
  if (stat /= stencild_input .or. index(stencild_error(), "order 2") == 0) error stop "stat"

  call client%register("coarse", coarse)
  call client%register("fine", fine)
  call client%publish("coarse", "load", 1, reshape([1, 3, 2, 6, 1, 3]/4.0_dp, [2, 3]))
  call client%fetch("coarse", "load", 1, "fine", got, options="constraint=conservative")
  if (any(abs(got(2, :)/fine%areas - 3) > 1e-2)) error stop "loads"
  call client%mapping("fine", "coarse", st, "method=nearest")
  if (any(st%indices /= [1, 3, 5])) error stop "mapping"
  call st%free()
  call client%remove("coarse")
  print "(a)", "all right"
  call client%fetch("fine", "load", 1, "fine", got, options="timeout=0")  ! It stops the program.
end program
