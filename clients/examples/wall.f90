! The wall of examples/elastic_tube, as the partner of the Python flow: wall ADDRESS
program wall
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use stencild
  implicit none
  integer, parameter :: cells = 73
  real(dp), parameter :: wave_speed = 100
  type(stencild_client) :: client
  type(stencild_coupling) :: run
  real(dp) :: x(1, cells), pressure(cells), area(cells), dt
  character(256) :: address
  integer :: i

  x(1, :) = [((i - 0.5_dp)/cells, i=1, cells)]
  area = 1
  call get_command_argument(1, address)
  call client%connect(address)
  call client%register("wall", stencild_cloud(points=x))
  call client%couple("wall", "flow", run)
  call run%writes("area", area)
  call run%reads("pressure")
  call run%join()
  do while (run%ongoing())  ! The wall has no mass, and so no state to save.
    dt = run%remaining()
    call run%read("pressure", dt, pressure)
    area = (wave_speed**2/(wave_speed**2 - pressure/2))**2
    call run%write("area", area)
    call run%advance(dt)
  end do
  call run%leave()
  call client%disconnect()
end program
