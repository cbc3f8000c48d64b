! The cases of weights.c, from Fortran: weights ADDRESS
program weights
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  use stencild
  implicit none
  integer, parameter :: n = 200, cells = 5, k = 12, input = 10
  integer, parameter :: batch_rows(*) = [1, 0, 99, 6000, 6000, 6000, 6000, 6000, 6000]
  type(stencild_client) :: client
  type(stencild_matrices) :: st
  real(dp) :: x(2, n), a(n)
  integer(int64) :: indptr(n + 1)
  character(256) :: address

  call get_command_argument(1, address)
  call client%connect(address)
  call begin("x"); read (input) x
  call begin("a"); read (input) a
  call begin("indptr"); read (input) indptr
  indptr = indptr + 1
  call stream_of_one_size()
  call ragged_stream()
  call given_lists()
  call terms()
  call walls_and_scale()
  call st%free()
  call client%disconnect()

contains

  subroutine begin(name)
    character(*), intent(in) :: name
    close (input)
    open (input, file=name, access="stream", status="old")
  end subroutine

  subroutine save(name, operator)
    character(*), intent(in) :: name, operator
    real(dp), pointer :: entries(:)
    integer :: unit
    entries => st%weights(operator)
    open (newunit=unit, file=name, access="stream", position="append")
    write (unit) size(st%indptr, kind=int64) - 1, size(entries, kind=int64)
    write (unit) st%indptr - 1, st%indices - 1, entries
    close (unit)
  end subroutine

  subroutine stream_of_one_size()
    type(stencild_stream) :: stream
    real(dp), allocatable :: centers(:, :), rings(:, :, :)
    integer :: i, first, last
    allocate (centers(2, sum(batch_rows)), rings(2, k, sum(batch_rows)))
    call begin("centers"); read (input) centers
    call begin("rings"); read (input) rings
    call client%open("grad L=laplacian", stream, options="degree=2")
    last = 0
    do i = 1, size(batch_rows)
      first = last + 1
      last = last + batch_rows(i)
      call stream%send(centers(:, first:last), rings(:, :, first:last))
    end do
    do while (stream%pending() > 0)
      call stream%receive(st)
      call save("stream.out", "L")
    end do
    call stream%close()
  end subroutine

  subroutine ragged_stream()
    type(stencild_stream) :: stream
    type(stencild_arrays) :: arrays
    real(dp) :: padded(3, indptr(n + 1) - 1)  ! Its section is not contiguous.
    integer :: i
    call begin("gathered"); read (input) padded(:2, :)
    call client%open("L = a*dxx + dy", stream)
    do i = 1, 2
      call arrays%set("a", i*a)
      call stream%send(x, padded(:2, :), indptr, arrays)
    end do
    do i = 1, 2
      call stream%receive(st)
      call save("ragged_stream.out", "L")
    end do
    call stream%close()
  end subroutine

  subroutine given_lists()
    type(stencild_arrays) :: radii, coefficients
    integer :: nearest(k, n), indices(indptr(n + 1) - 1)
    real(dp) :: radius(n)
    call begin("nearest"); read (input) nearest
    call begin("indices"); read (input) indices
    call begin("radius"); read (input) radius
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=nearest + 1)
    call save("lists.out", "dx")
    call radii%set("radius", radius)
    call client%stencils(stencild_cloud(x), "dx", st, neighbors=indices + 1, indptr=indptr, arrays=radii)
    call save("ragged_lists.out", "dx")
    call coefficients%set("a", a)
    call client%stencils(stencild_cloud(x), "laplacian", st, options="samples='value + 0.01*a*dx'", &
                         neighbors=nearest + 1, arrays=coefficients)
    call save("samples.out", "laplacian")
  end subroutine

  subroutine terms()
    type(stencild_arrays) :: coefficients, shapes
    real(dp) :: triangles(2, 3, cells), boxes(2, 2, cells)
    call begin("triangles"); read (input) triangles
    call begin("boxes"); read (input) boxes
    call coefficients%set("a", a)
    call client%stencils(stencild_cloud(x), "L=2*diffusion(a) + a*dissipation", st, arrays=coefficients)
    call save("diffusion.out", "L")
    call coefficients%set("c", 3.0_dp)
    call client%stencils(stencild_cloud(x), "L = -laplacian + a*dxx - 0.25*a*a*dxy + c*value", st, &
                         arrays=coefficients)
    call save("terms.out", "L")
    call shapes%set("t", triangles)
    call shapes%set("b", boxes)
    call client%stencils(stencild_cloud(x), "L=average(t) - 2*average(b, box)", st, arrays=shapes)
    call save("averages.out", "L")
    call client%stencils(stencild_cloud(x), "laplacian", st, options="stable=True")
    call save("stable.out", "laplacian")
  end subroutine

  subroutine walls_and_scale()
    real(dp) :: walls(2, 2, 1), scale(2), probes(2, 2)
    call begin("walls"); read (input) walls
    call begin("scale"); read (input) scale
    call begin("probes"); read (input) probes
    call client%stencils(stencild_cloud(x, walls=walls), "dy", st)
    call save("walls.out", "dy")
    call client%stencils(stencild_cloud(x, scale=scale), "dy", st)
    call save("scale.out", "dy")
    call client%register("walled", stencild_cloud(x, walls=walls))
    call client%register("probes", stencild_cloud(probes))
    call client%mapping("walled", "probes", st)
    call save("mapping.out", "value")
    call client%remove("walled")
  end subroutine
end program
