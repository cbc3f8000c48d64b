! Clouds, lists, batches and named arrays as C takes them. Programs use the module `stencild` instead.
!
! C sees only an address, so every shape is checked here. Each `view_` routine writes the first thing
! that is wrong into `fault`, which starts blank. A view points into the routine's arguments, so they
! must be targets in the caller too.
module stencild_inputs
  use, intrinsic :: iso_c_binding
  use stencild_c
  implicit none
  private
  public :: view_cloud, view_lists, view_batch, view_arrays, with_walls_and_scale, location

  integer, parameter, public :: fault_length = 256
  integer, parameter :: most_coordinates = 6
  integer, parameter :: any_length = -1

  ! Such as stencild_cloud(points=x, cells=triangles). Only the points are needed.
  type, public :: stencild_cloud
    real(c_double), allocatable :: points(:, :)
    integer(c_int32_t), allocatable :: cells(:, :)
    real(c_double), allocatable :: normals(:, :)
    integer(c_int32_t), allocatable :: regions(:)
    real(c_double), allocatable :: areas(:)
    real(c_double), allocatable :: walls(:, :, :)  ! (dim, corners, walls), with dim corners.
    real(c_double), allocatable :: scale(:)
  end type

  type :: named_array
    character(:, c_char), allocatable :: name  ! Ends with a null.
    real(c_double), allocatable :: values(:)
    integer, allocatable :: lengths(:)
  end type

  ! Arrays by name: radius, normals, and those that operators use.
  type, public :: stencild_arrays
    type(named_array), allocatable, private :: items(:)
  contains
    procedure :: set
  end type

  ! The copies, numbered from 0, that a view of lists or of a batch points to.
  type, public :: pattern
    integer(c_int32_t), allocatable :: indices(:)
    integer(c_int64_t), allocatable :: indptr(:)
  end type

contains

  ! ---- Named arrays ----

  ! Copy a number or an array. It replaces an earlier one of that name.
  subroutine set(self, name, values)
    class(stencild_arrays), intent(inout) :: self
    character(*), intent(in) :: name
    real(c_double), intent(in), contiguous, target :: values(..)
    type(named_array), allocatable :: longer(:)
    real(c_double), pointer :: flat(:)
    integer :: i
    if (.not. allocated(self%items)) allocate (self%items(0))
    do i = 1, size(self%items)
      if (self%items(i)%name == trim(name)//c_null_char) exit
    end do
    if (i > size(self%items)) then
      allocate (longer(i))
      longer(:i - 1) = self%items
      call move_alloc(longer, self%items)
    end if
    self%items(i)%name = trim(name)//c_null_char
    self%items(i)%lengths = shape(values)
    self%items(i)%values = [real(c_double) ::]
    if (size(values, kind=c_int64_t) == 0) return
    call c_f_pointer(c_loc(values), flat, [size(values, kind=c_int64_t)])
    self%items(i)%values = flat
  end subroutine

  ! C takes a cloud's walls and scale as named arrays.
  subroutine with_walls_and_scale(cloud, arrays, together)
    type(stencild_cloud), intent(in) :: cloud
    type(stencild_arrays), intent(in), optional :: arrays
    type(stencild_arrays), intent(out) :: together
    if (present(arrays)) together = arrays
    if (allocated(cloud%walls)) call together%set("walls", cloud%walls)
    if (allocated(cloud%scale)) call together%set("scale", cloud%scale)
  end subroutine

  ! The daemon checks these shapes, since it knows what each name is for.
  subroutine view_arrays(arrays, views)
    type(stencild_arrays), intent(in), optional, target :: arrays
    type(c_array), allocatable, intent(out) :: views(:)
    integer :: i, count, axes
    count = 0
    if (present(arrays)) then
      if (allocated(arrays%items)) count = size(arrays%items)
    end if
    allocate (views(count + 1))  ! The last has no name, and ends the list.
    do i = 1, count
      axes = size(arrays%items(i)%lengths)
      views(i) = c_array(c_loc(arrays%items(i)%name), location(arrays%items(i)%values), axes)
      if (axes <= size(views(i)%shape)) views(i)%shape(:axes) = arrays%items(i)%lengths(axes:1:-1)
    end do
  end subroutine

  ! ---- Clouds ----

  ! `cells` gets the cloud's cells, numbered from 0.
  subroutine view_cloud(cloud, name, cells, view, fault)
    type(stencild_cloud), intent(in), target :: cloud
    character(*), intent(in) :: name
    integer(c_int32_t), allocatable, intent(out), target :: cells(:, :)
    type(c_cloud), intent(out) :: view
    character(*), intent(inout) :: fault
    integer :: dim, n
    if (.not. allocated(cloud%points)) then
      if (fault == "") fault = name//"%points is not allocated. Give the coordinates as (dim, n)."
      return
    end if
    dim = size(cloud%points, 1)
    n = size(cloud%points, 2)
    view = c_cloud(n, dim, location(cloud%points))
    if (n == 0) return
    call check_coordinates(name//"%points", shape(cloud%points), fault)
    if (allocated(cloud%cells)) then
      call check_cells(name//"%cells", shape(cloud%cells), fault)
      cells = cloud%cells - 1
      view%cell_size = size(cells, 1)
      view%cell_count = size(cells, 2)
      if (size(cells) > 0) view%cells = c_loc(cells)
    end if
    if (allocated(cloud%normals)) then
      call check(name//"%normals", shape(cloud%normals), [dim, n], "one normal for each point", fault)
      view%normals = location(cloud%normals)
    end if
    if (allocated(cloud%regions)) then
      call check(name//"%regions", shape(cloud%regions), [n], "one region for each point", fault)
      if (size(cloud%regions) > 0) view%regions = c_loc(cloud%regions)
    end if
    if (allocated(cloud%areas)) then
      call check(name//"%areas", shape(cloud%areas), [n], "one area for each point", fault)
      view%areas = location(cloud%areas)
    end if
    if (allocated(cloud%walls)) then
      call check(name//"%walls", shape(cloud%walls), [dim, dim, any_length], "(dim, corners, walls)", fault)
    end if
    if (allocated(cloud%scale)) then
      call check(name//"%scale", shape(cloud%scale), [dim], "one length for each axis", fault)
    end if
  end subroutine

  ! ---- Given neighbours ----

  ! `neighbors` is (k, targets), or flat with `indptr`. `targets` is negative if it is not known.
  subroutine view_lists(neighbors, indptr, points, targets, own, view, fault)
    integer(c_int32_t), intent(in), contiguous, target :: neighbors(..)
    integer(c_int64_t), intent(in), optional :: indptr(:)
    integer, intent(in) :: points, targets
    type(pattern), intent(out), target :: own
    type(c_lists), intent(out) :: view
    character(*), intent(inout) :: fault
    integer(c_int32_t), pointer :: flat(:)
    if (present(indptr)) then
      call check("neighbors", shape(neighbors), [any_length], "one list after another, with indptr", fault)
      call check_indptr(indptr, targets, size(neighbors, kind=c_int64_t), fault)
      if (fault /= "") return
      own%indptr = indptr - 1
      view = c_lists(size(indptr) - 1, indptr=c_loc(own%indptr))
    else
      call check("neighbors", shape(neighbors), [any_length, targets], &
                 "(k, targets), or add indptr for lists that differ in length", fault)
      if (fault /= "") return
      view = c_lists(size(neighbors, 2), size=size(neighbors, 1))
    end if
    if (size(neighbors, kind=c_int64_t) == 0) return
    call c_f_pointer(c_loc(neighbors), flat, [size(neighbors, kind=c_int64_t)])
    if (any(flat < 1 .or. flat > points)) then
      write (fault, "(a, i0, a, i0, a)") "neighbors has the number ", &
        flat(findloc(flat < 1 .or. flat > points, .true., 1)), ". Number the points from 1 to ", points, "."
      return
    end if
    own%indices = flat - 1
    view%indices = c_loc(own%indices)
  end subroutine

  ! `points` is (dim, k, centres), or (dim, n) with `indptr`.
  subroutine view_batch(centers, points, indptr, own, view, fault)
    real(c_double), intent(in), contiguous, target :: centers(:, :), points(..)
    integer(c_int64_t), intent(in), optional :: indptr(:)
    type(pattern), intent(out), target :: own
    type(c_batch), intent(out) :: view
    character(*), intent(inout) :: fault
    integer :: dim, count
    dim = size(centers, 1)
    count = size(centers, 2)
    view = c_batch(count, dim, location(centers), location(points))
    call check_coordinates("centers", shape(centers), fault)
    if (present(indptr)) then
      call check("points", shape(points), [dim, any_length], "(dim, n), since there is an indptr", fault)
      if (fault /= "") return
      call check_indptr(indptr, count, size(points, 2, c_int64_t), fault)
      if (fault /= "") return
      own%indptr = indptr - 1
      view%indptr = c_loc(own%indptr)
    else
      call check("points", shape(points), [dim, any_length, count], &
                 "(dim, k, centres), or add indptr for neighbourhoods that differ in size", fault)
      if (fault == "") view%size = size(points, 2)
    end if
  end subroutine

  ! Null for an empty array, which has no address.
  type(c_ptr) function location(values)
    real(c_double), intent(in), target :: values(..)
    location = c_null_ptr
    if (size(values, kind=c_int64_t) > 0) location = c_loc(values)
  end function

  ! ---- Checks ----

  subroutine check(name, lengths, due, remedy, fault)
    character(*), intent(in) :: name, remedy
    integer, intent(in) :: lengths(:), due(:)
    character(*), intent(inout) :: fault
    if (fault /= "") return
    if (size(lengths) == size(due)) then
      if (all(lengths == due .or. due < 0)) return
    end if
    fault = has_shape(name, lengths)//", but must have "//trim(shape_text(due))//". Give "//remedy//"."
  end subroutine

  subroutine check_coordinates(name, lengths, fault)
    character(*), intent(in) :: name
    integer, intent(in) :: lengths(2)
    character(*), intent(inout) :: fault
    if (fault /= "" .or. (lengths(1) >= 1 .and. lengths(1) <= most_coordinates)) return
    fault = has_shape(name, lengths)//". Give (dim, n), with dim from 1 to 6."
  end subroutine

  ! The daemon takes polygons with very many corners, so it would take (m, 3) as three of them. No
  ! usual element has over 27 nodes, and none that is given by its corners has over 8.
  subroutine check_cells(name, lengths, fault)
    character(*), intent(in) :: name
    integer, intent(in) :: lengths(2)
    character(*), intent(inout) :: fault
    if (fault /= "" .or. lengths(1) <= 27 .or. lengths(2) < 2 .or. lengths(2) > 8) return
    fault = has_shape(name, lengths)//". Transpose it to (vertices, cells)."
  end subroutine

  subroutine check_indptr(indptr, rows, entries, fault)
    integer(c_int64_t), intent(in) :: indptr(:), entries
    integer, intent(in) :: rows
    character(*), intent(inout) :: fault
    integer :: last
    last = size(indptr)
    if (rows >= 0) call check("indptr", [last], [rows + 1], "each row's start, and then the end", fault)
    if (fault /= "") return
    if (last > 0) then
      if (indptr(1) == 1 .and. indptr(last) == entries + 1 .and. all(indptr(2:) >= indptr(:last - 1))) return
    end if
    write (fault, "(a, i0, a)") "indptr must run from 1 to ", entries + 1, &
      ", one past the last neighbour, and never fall. Row i starts at indptr(i)."
  end subroutine

  function has_shape(name, lengths) result(words)
    character(*), intent(in) :: name
    integer, intent(in) :: lengths(:)
    character(:), allocatable :: words
    words = name//" has the shape "//trim(shape_text(lengths))
  end function

  ! Such as "(3, :, 100)".
  character(fault_length) function shape_text(lengths)
    integer, intent(in) :: lengths(:)
    character(12) :: length
    integer :: axis
    shape_text = "("
    do axis = 1, size(lengths)
      length = ":"
      if (lengths(axis) >= 0) write (length, "(i0)") lengths(axis)
      if (axis == 1) shape_text = "("//length
      if (axis > 1) shape_text = trim(shape_text)//", "//length
    end do
    shape_text = trim(shape_text)//")"
  end function
end module
