// What translated loops stand on, in CUDA and in HIP: arrays, and the twins of the functions in parallel.py.
namespace mpisim {

typedef long long Int;
typedef unsigned long long Unsigned;

template <class T> struct Array {
    T *data;
    Int length, columns;
    __device__ T &operator()(Int index) const { return data[index]; }
    __device__ T &operator()(Int row, Int column) const { return data[row * columns + column]; }
};

struct Pair { Int first, second; };

// As in Numba, a variable that takes a narrow integer has 64 bits.
template <class T> __device__ T wide(const T &value) { return value; }
__device__ inline Int wide(signed char value) { return value; }
__device__ inline Int wide(unsigned char value) { return value; }
__device__ inline Int wide(unsigned short value) { return value; }
__device__ inline Int wide(int value) { return value; }
__device__ inline Int wide(unsigned value) { return value; }

// As in Python, a quotient of integers is real.
template <class T> __device__ double real(T value) { return value; }
__device__ inline float real(float value) { return value; }

template <class T> __device__ Int len_(const Array<T> &array) { return array.length; }
template <class T> __device__ T abs_(T value) { return value < 0 ? -value : value; }
template <class A, class B> __device__ auto min_(A a, B b) { return b < a ? b : a; }
template <class A, class B> __device__ auto max_(A a, B b) { return b > a ? b : a; }
__device__ inline float infinity() { return __int_as_float(0x7f800000); }

__device__ inline Int this_thread() { return (Int)blockIdx.x * blockDim.x + threadIdx.x; }
__device__ inline Int all_threads() { return (Int)gridDim.x * blockDim.x; }

__device__ inline Int atomic_add_(const Array<Int> &array, Int index, Int value) {
    return atomicAdd((Unsigned *)&array(index), (Unsigned)value);
}
__device__ inline Int atomic_add_(const Array<int> &array, Int index, Int value) {
    return atomicAdd(&array(index), (int)value);
}
__device__ inline void atomic_or_(const Array<Int> &array, Int index, Int value) {
    atomicOr((Unsigned *)&array(index), (Unsigned)value);
}
// Floats that are not negative have the order of their bits.
__device__ inline void atomic_max_(const Array<float> &array, Int index, float value) {
    atomicMax((int *)&array(index), __float_as_int(value));
}
__device__ inline Int claim_(const Array<Int> &array, Int index, Int value) {
    return atomicCAS((Unsigned *)&array(index), 0ULL, (Unsigned)value);
}
__device__ inline Int claim_(const Array<unsigned> &array, Int index, Int value) {
    return atomicCAS(&array(index), 0U, (unsigned)value);
}
__device__ inline Int lowest_bit_(Int mask) { return (Int)__ffsll(mask) - 1; }
#define prefetch_(array, index)  // a GPU hides latency by its many threads

// A row of amplitudes, which moves in one transaction.
template <class T> struct alignas(16) Row { T lanes[4]; };
template <class T> __device__ Row<T> &row_of(const Array<T> &array, Int row) { return ((Row<T> *)array.data)[row]; }

template <class T> __device__ void copy_row_(const Array<T> &target, Int to, const Array<T> &source, Int row) {
    row_of(target, to) = row_of(source, row);
}

template <class T, class Factor>
__device__ void scale_row_(
    const Array<T> &target, Int to, const Array<T> &source, Int row, Factor own, Factor light, Factor heavy
) {
    const Row<T> old = row_of(source, row);
    const T factors[4] = {(T)own, (T)light, (T)heavy, (T)own};
    Row<T> scaled;
    for (int lane = 0; lane < 4; ++lane) scaled.lanes[lane] = old.lanes[lane] * factors[lane];
    row_of(target, to) = scaled;
}

template <class T> __device__ void rotate_rows_(const Array<T> &values, Int first, Int second, T cos, T sin, T back) {
    const Row<T> a = row_of(values, first), b = row_of(values, second);
    Row<T> new_a, new_b;
    for (int lane = 0; lane < 4; ++lane) {
        new_a.lanes[lane] = cos * a.lanes[lane] - back * b.lanes[lane];
        new_b.lanes[lane] = sin * a.lanes[lane] + cos * b.lanes[lane];
    }
    row_of(values, first) = new_a;
    row_of(values, second) = new_b;
}

}  // namespace mpisim
