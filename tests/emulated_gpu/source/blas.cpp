// hipBLAS's products and rocSOLVER's QR, on SciPy's OpenBLAS. Sizes are checked, and so is where each matrix lies.
#include "common.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdlib>
#include <vector>

using Complex = std::complex<float>;
using DoubleComplex = std::complex<double>;
using Stride = long long;
enum { ok = 0, invalid = 3 };  // hipBLAS's invalid value, and rocBLAS's invalid pointer

extern "C" {  // Fortran's routines take everything by reference
void scipy_sgemm_(...), scipy_dgemm_(...), scipy_cgemm_(...), scipy_zgemm_(...);
void scipy_sgeqrf_(...), scipy_dgeqrf_(...), scipy_cgeqrf_(...), scipy_zgeqrf_(...);
void scipy_sorgqr_(...), scipy_dorgqr_(...), scipy_cungqr_(...), scipy_zungqr_(...);
int scipy_openblas_get_num_threads();
void scipy_openblas_set_num_threads(int);
}

namespace {

using Routine = void (*)(...);
struct Handle { int device, scalars_on_device; void *stream; };

// OpenBLAS keeps to this thread, the only one that may touch device memory.
struct Call : DeviceWork {
    const int threads = scipy_openblas_get_num_threads();
    Call(Handle *handle, const char *name) {
        if (handle->device != current_device) die(std::string(name) + ": the handle belongs to another device");
        count(name), scipy_openblas_set_num_threads(1);
    }
    ~Call() { scipy_openblas_set_num_threads(threads); }
};

template <class T> void require_on_device(const T *matrix, int rows, int columns, int step) {
    if (rows && columns && owner(matrix, sizeof(T) * (size_t(columns - 1) * step + rows)) != current_device)
        die("a matrix does not lie within an allocation on the current device");
}

// TF32 keeps 10 of a float's 23 bits. A GPU rounds the factors; rounding the product errs about as much.
void round_as_tf32(float *matrix, int rows, int columns, int step) {
    for (int column = 0; column < columns; ++column)
        for (int row = 0; row < rows; ++row) {
            float &entry = matrix[size_t(column) * step + row];
            int exponent;
            const float fraction = std::frexp(entry, &exponent);
            entry = std::ldexp(std::round(fraction * 2048), exponent - 11);
        }
}

// Each of a, b and c gives a matrix for each index of the batch.
template <class T, class A, class C>
int gemm(Routine routine, Handle *handle, int op_a, int op_b, int m, int n, int k, const T *alpha, A a, int lda, A b,
         int ldb, const T *beta, C c, int ldc, int batch) {
    Call call(handle, "products");
    op_a -= 111, op_b -= 111;  // plain, transposed or adjoint
    const int rows_a = op_a ? k : m, rows_b = op_b ? n : k;
    if (std::min({m, n, k, batch, op_a, op_b}) < 0 || std::max(op_a, op_b) > 2) return invalid;
    if (lda < std::max(1, rows_a) || ldb < std::max(1, rows_b) || ldc < std::max(1, m)) return invalid;
    for (const T *scalar : {alpha, beta})
        if ((owner(scalar, sizeof(T)) >= 0) != handle->scalars_on_device) die("a factor is not where the pointer mode says");
    for (int i = 0; i < batch && m && n; ++i) {
        require_on_device(a(i), rows_a, op_a ? m : k, lda), require_on_device(b(i), rows_b, op_b ? k : n, ldb);
        require_on_device(c(i), m, n, ldc);
        routine(&"NTC"[op_a], &"NTC"[op_b], &m, &n, &k, alpha, a(i), &lda, b(i), &ldb, beta, c(i), &ldc);
        if constexpr (std::is_same_v<T, float>)
            if (getenv("EMULATED_GPU_TF32")) round_as_tf32(c(i), m, n, ldc);
    }
    return ok;
}

template <class T> auto strided(T *first, Stride stride) { return [=](int i) { return first + i * stride; }; }
template <class T> auto listed(T *const *list) { return [=](int i) { return list[i]; }; }

// Factorises each matrix, or with k >= 0 makes Q from that many reflectors.
template <class T, class A> int qr(Routine routine, Handle *handle, int m, int n, int k, A a, int lda, T *tau, Stride stride, int batch) {
    Call call(handle, "solver calls");
    if (m < 0 || n < 0 || lda < m || k > n || (k >= 0 && n > m)) return invalid;
    int size = 64 * std::max(1, n), info = 0;
    std::vector<T> work(size);
    for (int i = 0; i < batch && m && n && !info; ++i, tau += stride) {
        require_on_device(a(i), m, n, lda), require_on_device(tau, k < 0 ? std::min(m, n) : k, 1, 0);
        if (k < 0) routine(&m, &n, a(i), &lda, tau, work.data(), &size, &info);
        else routine(&m, &n, &k, a(i), &lda, tau, work.data(), &size, &info);
    }
    return info ? invalid : ok;
}

}  // namespace

API int hipblasCreate(Handle **handle) { *handle = new Handle{current_device}; return ok; }
API int hipblasDestroy(Handle *handle) { delete handle; return ok; }
API int hipblasSetStream(Handle *handle, void *stream) { handle->stream = stream; return ok; }
API int hipblasGetStream(Handle *handle, void **stream) { *stream = handle->stream; return ok; }
API int hipblasSetPointerMode(Handle *handle, int mode) { handle->scalars_on_device = mode; return ok; }
API int hipblasGetPointerMode(Handle *handle, int *mode) { *mode = handle->scalars_on_device; return ok; }
API int rocblas_create_handle(Handle **handle) { return hipblasCreate(handle); }
API int rocblas_destroy_handle(Handle *handle) { return hipblasDestroy(handle); }
API int rocblas_set_stream(Handle *handle, void *stream) { return hipblasSetStream(handle, stream); }
API int rocblas_get_stream(Handle *handle, void **stream) { return hipblasGetStream(handle, stream); }

#define SIZES Handle *h, int op_a, int op_b, int m, int n, int k
#define ROUTINES(T, X, x, make_q) \
    API int hipblas##X##gemmStridedBatched(SIZES, const T *alpha, const T *a, int lda, Stride sa, const T *b, int ldb, \
                                           Stride sb, const T *beta, T *c, int ldc, Stride sc, int batch) { \
        return gemm(scipy_##x##gemm_, h, op_a, op_b, m, n, k, alpha, strided(a, sa), lda, strided(b, sb), ldb, beta, \
                    strided(c, sc), ldc, batch); \
    } \
    API int hipblas##X##gemmBatched(SIZES, const T *alpha, const T **a, int lda, const T **b, int ldb, const T *beta, \
                                    T **c, int ldc, int batch) { \
        return gemm(scipy_##x##gemm_, h, op_a, op_b, m, n, k, alpha, listed(a), lda, listed(b), ldb, beta, listed(c), ldc, batch); \
    } \
    API int hipblas##X##gemm(SIZES, const T *alpha, const T *a, int lda, const T *b, int ldb, const T *beta, T *c, int ldc) { \
        return hipblas##X##gemmStridedBatched(h, op_a, op_b, m, n, k, alpha, a, lda, 0, b, ldb, 0, beta, c, ldc, 0, 1); \
    } \
    API int rocsolver_##x##geqrf(Handle *h, int m, int n, T *a, int lda, T *tau) { \
        return qr(scipy_##x##geqrf_, h, m, n, -1, strided(a, 0), lda, tau, 0, 1); \
    } \
    API int rocsolver_##x##geqrf_batched(Handle *h, int m, int n, T **a, int lda, T *tau, Stride stride, int batch) { \
        return qr(scipy_##x##geqrf_, h, m, n, -1, listed(a), lda, tau, stride, batch); \
    } \
    API int rocsolver_##x##make_q(Handle *h, int m, int n, int k, T *a, int lda, T *tau) { \
        return qr(scipy_##x##make_q##_, h, m, n, k, strided(a, 0), lda, tau, 0, 1); \
    }
ROUTINES(float, S, s, orgqr)
ROUTINES(double, D, d, orgqr)
ROUTINES(Complex, C, c, ungqr)
ROUTINES(DoubleComplex, Z, z, ungqr)

API int hipblasGemmStridedBatchedEx(SIZES, void *alpha, void *a, int type_a, int lda, Stride sa, void *b, int type_b, int ldb,
                                    Stride sb, void *beta, void *c, int type, int ldc, Stride sc, int batch, int, int) {
#define AS(T, X) hipblas##X##gemmStridedBatched(h, op_a, op_b, m, n, k, (T *)alpha, (T *)a, lda, sa, (T *)b, ldb, sb, (T *)beta, (T *)c, ldc, sc, batch)
    switch (type_a == type && type_b == type ? type : -1) {  // by hipDataType
        case 0: return AS(float, S);
        case 1: return AS(double, D);
        case 4: return AS(Complex, C);
        case 5: return AS(DoubleComplex, Z);
        default: die("products in half or mixed precision are not emulated");
    }
}

API int hipblasGemmEx(SIZES, void *alpha, void *a, int type_a, int lda, void *b, int type_b, int ldb, void *beta, void *c,
                      int type, int ldc, int, int) {
    return hipblasGemmStridedBatchedEx(h, op_a, op_b, m, n, k, alpha, a, type_a, lda, 0, b, type_b, ldb, 0, beta, c, type, ldc, 0, 1, 0, 0);
}
