! The Fortran client of a stencild daemon. stencild.h describes each call; docs/clients.md is the guide.
!
! Points are (dim, n), and fields are (n) or (components, n). Points are numbered from 1, and parts
! from 0, as MPI's ranks are. A call that fails sets `stat` to a code. Without `stat`, it stops the
! program with the message. Warnings go to standard error.
module stencild
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  use stencild_c
  implicit none
  private
  public :: stencild_error

  integer, parameter, public :: stencild_ok = 0, stencild_input = 1, stencild_degenerate = 2, &
    stencild_limit = 3, stencild_plugin = 4, stencild_timeout = 5, stencild_unavailable = 6, &
    stencild_authentication = 7, stencild_convergence = 8, stencild_partner = 9, stencild_other = 10

  ! Such as stencild_cloud(points=x, cells=triangles). Only the points are needed.
  type, public :: stencild_cloud
    real(c_double), allocatable :: points(:, :)
    integer(c_int32_t), allocatable :: cells(:, :)
    real(c_double), allocatable :: normals(:, :)
    integer(c_int32_t), allocatable :: regions(:)
    real(c_double), allocatable :: areas(:)
  end type

  ! Row i has the entries indptr(i) to indptr(i + 1) - 1. A mapping has no status.
  type, public :: stencild_matrices
    integer(c_int64_t), allocatable :: indptr(:)
    integer(c_int32_t), allocatable :: indices(:)
    integer, allocatable :: status(:)
    type(c_ptr), private :: handle = c_null_ptr
  contains
    procedure :: weights, free
  end type

  type, public :: stencild_client
    type(c_ptr), private :: handle = c_null_ptr
  contains
    procedure :: connect, disconnect, stencils, register, remove, mapping, publish, fetch, couple
  end type

  type, public :: stencild_coupling
    type(c_ptr), private :: handle = c_null_ptr
  contains
    procedure :: writes, reads, join, advance, leave
    procedure :: read => read_field, write => write_field
    procedure :: ongoing, must_save, must_restore, iteration, remaining, time => time_reached
  end type

contains

  ! ---- Clients ----

  subroutine connect(self, address, options, stat)
    class(stencild_client), intent(out) :: self
    character(*), intent(in) :: address
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: stat
    call report(c_connect(text(address), text(options), self%handle), stat)
  end subroutine

  subroutine disconnect(self)
    class(stencild_client), intent(inout) :: self
    call c_disconnect(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine stencils(self, points, operators, matrices, targets, options, stat)
    class(stencild_client), intent(in) :: self
    type(stencild_cloud), intent(in) :: points
    character(*), intent(in) :: operators
    type(stencild_matrices), intent(inout) :: matrices
    type(stencild_cloud), intent(in), optional :: targets
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: stat
    type(stencild_cloud), target :: sources, destinations
    type(c_cloud), target :: viewed
    type(c_ptr) :: where
    sources = from_zero(points)
    where = c_null_ptr
    if (present(targets)) then
      destinations = from_zero(targets)
      viewed = view(destinations)
      where = c_loc(viewed)
    end if
    call matrices%free()
    call report(c_stencils(self%handle, view(sources), where, text(operators), text(options), &
                           matrices%handle), stat)
    call copy_pattern(matrices)
  end subroutine

  subroutine register(self, name, cloud, part, parts, stat)
    class(stencild_client), intent(in) :: self
    character(*), intent(in) :: name
    type(stencild_cloud), intent(in) :: cloud
    integer, intent(in), optional :: part, parts
    integer, intent(out), optional :: stat
    type(stencild_cloud), target :: own
    own = from_zero(cloud)
    call report(c_register(self%handle, text(name), view(own), given(part, 0), given(parts, 1)), stat)
  end subroutine

  subroutine remove(self, name, stat)
    class(stencild_client), intent(in) :: self
    character(*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(c_remove(self%handle, text(name)), stat)
  end subroutine

  subroutine mapping(self, source, target, matrices, options, stat)
    class(stencild_client), intent(in) :: self
    character(*), intent(in) :: source, target
    type(stencild_matrices), intent(inout) :: matrices
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: stat
    call matrices%free()
    call report(c_mapping(self%handle, text(source), text(target), text(options), matrices%handle), stat)
    call copy_pattern(matrices)
  end subroutine

  subroutine publish(self, cloud, field, step, values, part, options, stat)
    class(stencild_client), intent(in) :: self
    character(*), intent(in) :: cloud, field
    integer, intent(in) :: step
    real(c_double), intent(in), contiguous, target :: values(..)
    integer, intent(in), optional :: part
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: stat
    call report(c_publish(self%handle, text(cloud), text(field), int(step, c_int64_t), given(part, 0), &
                          points_of(values), components_of(values), c_loc(values), text(options)), stat)
  end subroutine

  subroutine fetch(self, cloud, field, step, onto, values, part, options, stat)
    class(stencild_client), intent(in) :: self
    character(*), intent(in) :: cloud, field, onto
    integer, intent(in) :: step
    real(c_double), intent(inout), contiguous, target :: values(..)
    integer, intent(in), optional :: part
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: stat
    call report(c_fetch(self%handle, text(cloud), text(field), int(step, c_int64_t), text(onto), &
                        given(part, 0), size(values, kind=c_int64_t), c_loc(values), text(options)), stat)
  end subroutine

  subroutine couple(self, cloud, partner, coupling, part, settings, stat)
    class(stencild_client), intent(in) :: self
    character(*), intent(in) :: cloud, partner
    type(stencild_coupling), intent(out) :: coupling
    integer, intent(in), optional :: part
    character(*), intent(in), optional :: settings
    integer, intent(out), optional :: stat
    call report(c_couple(self%handle, text(cloud), given(part, 0), text(partner), text(settings), &
                         coupling%handle), stat)
  end subroutine

  ! ---- Matrices ----

  ! One operator's weight for each entry, until `free`. Not associated if the operator is absent.
  function weights(self, name)
    class(stencild_matrices), intent(in) :: self
    character(*), intent(in) :: name
    real(c_double), pointer :: weights(:)
    type(c_ptr) :: found
    nullify (weights)
    found = c_weights(self%handle, text(name))
    if (c_associated(found)) call c_f_pointer(found, weights, [size(self%indices, kind=c_int64_t)])
  end function

  subroutine free(self)
    class(stencild_matrices), intent(inout) :: self
    call c_free(self%handle)
    self%handle = c_null_ptr
    if (allocated(self%indptr)) deallocate (self%indptr, self%indices)
    if (allocated(self%status)) deallocate (self%status)
  end subroutine

  subroutine copy_pattern(matrices)
    type(stencild_matrices), intent(inout) :: matrices
    type(c_matrices), pointer :: own
    integer(c_int64_t), pointer :: indptr(:)
    integer(c_int32_t), pointer :: indices(:)
    integer(c_int8_t), pointer :: status(:)
    if (.not. c_associated(matrices%handle)) return
    call c_f_pointer(matrices%handle, own)
    call c_f_pointer(own%indptr, indptr, [own%rows + 1])
    call c_f_pointer(own%indices, indices, [indptr(own%rows + 1)])
    matrices%indptr = indptr + 1
    matrices%indices = indices + 1
    if (.not. c_associated(own%status)) return
    call c_f_pointer(own%status, status, [own%rows])
    matrices%status = status
  end subroutine

  ! ---- Coupled runs ----

  subroutine writes(self, field, initial, stat)
    class(stencild_coupling), intent(in) :: self
    character(*), intent(in) :: field
    real(c_double), intent(in), contiguous, target :: initial(..)
    integer, intent(out), optional :: stat
    call report(c_writes(self%handle, text(field), points_of(initial), components_of(initial), &
                         c_loc(initial)), stat)
  end subroutine

  subroutine reads(self, field, options, stat)
    class(stencild_coupling), intent(in) :: self
    character(*), intent(in) :: field
    character(*), intent(in), optional :: options
    integer, intent(out), optional :: stat
    call report(c_reads(self%handle, text(field), text(options)), stat)
  end subroutine

  subroutine join(self, stat)
    class(stencild_coupling), intent(in) :: self
    integer, intent(out), optional :: stat
    call report(c_join(self%handle), stat)
  end subroutine

  subroutine read_field(self, field, dt, values, stat)
    class(stencild_coupling), intent(in) :: self
    character(*), intent(in) :: field
    real(c_double), intent(in) :: dt
    real(c_double), intent(inout), contiguous, target :: values(..)
    integer, intent(out), optional :: stat
    call report(c_read(self%handle, text(field), dt, size(values, kind=c_int64_t), c_loc(values)), stat)
  end subroutine

  subroutine write_field(self, field, values, stat)
    class(stencild_coupling), intent(in) :: self
    character(*), intent(in) :: field
    real(c_double), intent(in), contiguous, target :: values(..)
    integer, intent(out), optional :: stat
    call report(c_write(self%handle, text(field), size(values, kind=c_int64_t), c_loc(values)), stat)
  end subroutine

  subroutine advance(self, dt, stat)
    class(stencild_coupling), intent(in) :: self
    real(c_double), intent(in) :: dt
    integer, intent(out), optional :: stat
    call report(c_advance(self%handle, dt), stat)
  end subroutine

  subroutine leave(self)
    class(stencild_coupling), intent(inout) :: self
    call c_leave(self%handle)
    self%handle = c_null_ptr
  end subroutine

  logical function ongoing(self)
    class(stencild_coupling), intent(in) :: self
    ongoing = c_ongoing(self%handle) /= 0
  end function

  logical function must_save(self)
    class(stencild_coupling), intent(in) :: self
    must_save = c_must_save(self%handle) /= 0
  end function

  logical function must_restore(self)
    class(stencild_coupling), intent(in) :: self
    must_restore = c_must_restore(self%handle) /= 0
  end function

  integer function iteration(self)
    class(stencild_coupling), intent(in) :: self
    iteration = c_iteration(self%handle)
  end function

  real(c_double) function time_reached(self)
    class(stencild_coupling), intent(in) :: self
    time_reached = c_time(self%handle)
  end function

  real(c_double) function remaining(self)
    class(stencild_coupling), intent(in) :: self
    remaining = c_remaining(self%handle)
  end function

  ! ---- Between Fortran and C ----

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
    else if (code /= stencild_ok) then
      message = "stencild: "//stencild_error()
      error stop message
    end if
  end subroutine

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

  integer(c_int) function given(number, otherwise)
    integer, intent(in), optional :: number
    integer, intent(in) :: otherwise
    given = otherwise
    if (present(number)) given = number
  end function

  integer(c_int) function components_of(values)
    real(c_double), intent(in) :: values(..)
    components_of = 1
    if (rank(values) > 1) components_of = size(values, 1)
  end function

  integer(c_int64_t) function points_of(values)
    real(c_double), intent(in) :: values(..)
    points_of = size(values, kind=c_int64_t)/max(components_of(values), 1)
  end function

  ! A copy whose cells number the points as C does.
  type(stencild_cloud) function from_zero(cloud)
    type(stencild_cloud), intent(in) :: cloud
    from_zero = cloud
    if (allocated(cloud%cells)) from_zero%cells = cloud%cells - 1
  end function

  ! C cannot see an array's length, so one that does not fit the points stops the program here.
  type(c_cloud) function view(cloud)
    type(stencild_cloud), intent(in), target :: cloud
    view = c_cloud()
    if (.not. allocated(cloud%points)) error stop "stencild: a cloud has no points. Give them."
    view%dim = size(cloud%points, 1)
    view%count = size(cloud%points, 2)
    if (view%count == 0) return
    view%points = c_loc(cloud%points)
    if (allocated(cloud%cells)) then
      view%cell_size = size(cloud%cells, 1)
      view%cell_count = size(cloud%cells, 2)
      if (size(cloud%cells) > 0) view%cells = c_loc(cloud%cells)
    end if
    if (allocated(cloud%normals)) then
      if (any(shape(cloud%normals) /= shape(cloud%points))) error stop "stencild: give one normal a point."
      view%normals = c_loc(cloud%normals)
    end if
    if (allocated(cloud%regions)) then
      if (size(cloud%regions) /= view%count) error stop "stencild: give one region a point."
      view%regions = c_loc(cloud%regions)
    end if
    if (allocated(cloud%areas)) then
      if (size(cloud%areas) /= view%count) error stop "stencild: give one area a point."
      view%areas = c_loc(cloud%areas)
    end if
  end function
end module
