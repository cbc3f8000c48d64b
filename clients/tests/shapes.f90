! Arrays of the wrong shape, each refused through `stat`: shapes ADDRESS
! A Python solver is the partner in the coupled run.
program shapes
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  use stencild
  implicit none
  integer, parameter :: n = 40
  type(stencild_client) :: client
  type(stencild_matrices) :: st
  real(dp) :: x(2, n), field(3, n)
  character(256) :: address
  integer :: stat, i

  x = reshape([(mod(i, 8) + 0.0_dp, floor(i/8.0_dp) + 0.0_dp, i=0, n - 1)], shape(x))
  field = reshape([(i, i=1, 3*n)], shape(field))
  call get_command_argument(1, address)
  call client%connect(address)
  call clouds()
  call lists()
  call batches()
  call steps()
  call coupled_run()
  call client%disconnect()

contains

  subroutine refused(words)
    character(*), intent(in) :: words
    if (stat == stencild_input .and. index(stencild_error(), words) > 0) return
    print *, "expected: ", words, "; got: ", stat, stencild_error()
    error stop
  end subroutine

  ! As the points, as the targets, and to be registered.
  subroutine bad_cloud(cloud, words)
    type(stencild_cloud), intent(in) :: cloud
    character(*), intent(in) :: words
    call client%stencils(cloud, "dx", st, stat=stat)
    call refused("points%"//words)
    call client%stencils(stencild_cloud(x), "dx", st, targets=cloud, stat=stat)
    call refused("targets%"//words)
    call client%register("bad", cloud, stat=stat)
    call refused("cloud%"//words)
  end subroutine

  subroutine clouds()
    type(stencild_cloud) :: unset
    real(dp) :: turned(n, 2), walls(1, 2, 2)
    turned = transpose(x)
    walls = 0
    call bad_cloud(unset, "points is not allocated")
    call bad_cloud(stencild_cloud(turned), "points has the shape (40, 2)")
    call bad_cloud(stencild_cloud(x, cells=spread([(i, i=1, n)], 2, 3)), "cells has the shape (40, 3)")
    call bad_cloud(stencild_cloud(x, normals=turned), "normals has the shape (40, 2), but must have (2, 40)")
    call bad_cloud(stencild_cloud(x, regions=[1, 2]), "regions has the shape (2), but must have (40)")
    call bad_cloud(stencild_cloud(x, areas=[1.0_dp]), "areas has the shape (1), but must have (40)")
    call bad_cloud(stencild_cloud(x, walls=walls), "walls has the shape (1, 2, 2), but must have (2, 2, :)")
    call bad_cloud(stencild_cloud(x, scale=[1.0_dp]), "scale has the shape (1), but must have (2)")
  end subroutine

  subroutine lists()
    type(stencild_arrays) :: arrays
    integer :: three(3, n), flat(3*n)
    integer(int64) :: indptr(n + 1)
    three = 1
    flat = 1
    indptr = [(1 + 3*i, i=0, n)]
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=transpose(three), stat=stat)
    call refused("neighbors has the shape (40, 3), but must have (:, 40)")
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=flat, stat=stat)
    call refused("add indptr")
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=three - 1, stat=stat)
    call refused("has the number 0. Number the points from 1 to 40")
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=flat, indptr=indptr - 1, stat=stat)
    call refused("indptr must run from 1 to 121")
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=flat, indptr=indptr(2:), stat=stat)
    call refused("indptr has the shape (40), but must have (41)")
    call client%stencils(stencild_cloud(x), "dx", st, indptr=indptr, stat=stat)
    call refused("without neighbors")
    call arrays%set("a", x)
    call client%stencils(stencild_cloud(x), "L=a*dx", st, arrays=arrays, stat=stat)
    call refused("several axes")
    call arrays%set("a", reshape(x, [2, 2, 2, 10]))
    call client%stencils(stencild_cloud(x), "L=a*dx", st, arrays=arrays, stat=stat)
    call refused("0 to 3 axes")
    call arrays%set("a", reshape(x, [10, 3, 2]))
    call client%stencils(stencild_cloud(x), "L=average(a)", st, arrays=arrays, stat=stat)
    call refused("dimension 10")
  end subroutine

  subroutine batches()
    type(stencild_stream) :: stream
    call stream%send(x(:, :4), reshape(x, [2, 10, 4]), stat=stat)
    call refused("stream is NULL")
    call client%open("dx", stream)
    call stream%send(transpose(x), reshape(x, [2, 1, n]), stat=stat)
    call refused("centers has the shape (40, 2)")
    call stream%send(x(:, :4), reshape(x, [4, 10, 2]), stat=stat)
    call refused("points has the shape (4, 10, 2), but must have (2, :, 4)")
    call stream%send(x(:, :4), x, stat=stat)
    call refused("add indptr")
    call stream%send(x(:, :2), transpose(x), [1_int64, 21_int64, 41_int64], stat=stat)
    call refused("points has the shape (40, 2), but must have (2, :)")
    call stream%send(x(:, :2), x, [1_int64, 21_int64, 42_int64], stat=stat)
    call refused("indptr must run from 1 to 41")
    if (stream%pending() /= 0) error stop "a refused batch is pending"
    call stream%close()
  end subroutine

  subroutine steps()
    real(dp) :: got(3, n), turned(n, 3), flat(3*n), grid(8, n/8)
    call client%register("grid", stencild_cloud(x))
    call client%publish("grid", "u", 0, transpose(field), stat=stat)
    call refused("40 points")
    call client%publish("grid", "u", 0, field)
    turned = -1
    call client%fetch("grid", "u", 0, "grid", turned, options="method=nearest", stat=stat)
    call refused("has the shape (3, 40) on this part, but the array has (40, 3)")
    if (any(turned > 0)) error stop "a refused array was written"
    call client%fetch("grid", "u", 0, "grid", got, options="method=nearest")
    call client%fetch("grid", "u", 0, "grid", flat, options="method=nearest")
    if (any(abs(got - field) > 0) .or. any(abs(flat - [field]) > 0)) error stop "fetch"
    call client%publish("grid", "p", 0, field(1, :))
    call client%fetch("grid", "p", 0, "grid", grid, options="method=nearest")
    if (any(abs([grid] - field(1, :)) > 0)) error stop "a scalar on a grid"
  end subroutine

  ! The partner's field is (1, 2, 3) at every point.
  subroutine coupled_run()
    type(stencild_coupling) :: run
    real(dp) :: got(3, n), turned(n, 3)
    call client%couple("grid", "partner", run, settings="window=1 end=1 first=partner")
    call run%writes("u", field)
    call run%reads("v", "method=nearest")
    call run%join()
    do while (run%ongoing())
      call run%read("v", 1.0_dp, turned, stat)
      call refused("has the shape (3, 40) on this part, but the array has (40, 3)")
      call run%read("v", 1.0_dp, got)
      if (any(abs(got - spread([1, 2, 3], 2, n)) > 1e-12_dp)) error stop "read"
      call run%write("u", transpose(field), stat)
      call refused("has the shape (3, 40) on this part, but the array has (40, 3)")
      call run%write("u", field)
      call run%advance(1.0_dp)
    end do
    call run%leave()
  end subroutine
end program
