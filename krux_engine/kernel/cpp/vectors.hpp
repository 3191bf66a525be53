// Vectors of kVectorBytes, and the tile of lanes that they cover. A lane is one trait under one permutation.

typedef uint8_t Bytes __attribute__((vector_size(kVectorBytes)));  // Unsigned, so that sums may wrap.
typedef uint16_t Shorts __attribute__((vector_size(kVectorBytes)));
typedef uint32_t Words __attribute__((vector_size(kVectorBytes)));
typedef int32_t Ints __attribute__((vector_size(kVectorBytes)));
typedef float Floats __attribute__((vector_size(kVectorBytes)));
typedef double Doubles __attribute__((vector_size(kVectorBytes)));
typedef int64_t Longs __attribute__((vector_size(kVectorBytes)));

// Eight vectors of 16-bit sums stay in registers, and are enough to hide the cost of a loop's unpredictable
// end.
constexpr int kFloatVectors = 16;
constexpr int kFloatLanes = kVectorBytes / sizeof(float);
constexpr int kDoubleLanes = kVectorBytes / sizeof(double);
constexpr int kLanes = kFloatVectors * kFloatLanes;

inline Floats broadcast(float value) { return value - Floats{}; }

template <class Vector>
inline Vector load(const void* from) {
    Vector vector;
    std::memcpy(&vector, from, sizeof(Vector));
    return vector;
}

template <class Vector>
inline void store(void* to, Vector vector) {
    std::memcpy(to, &vector, sizeof(Vector));
}

// One vector's lanes. The standard containers align these, but not the bare vectors.
struct alignas(kVectorBytes) FloatLanes {
    Floats all;
};

struct alignas(kVectorBytes) DoubleLanes {
    Doubles low, high;

    double* data() { return reinterpret_cast<double*>(this); }

    Floats narrowed() const {
        typedef double Wide __attribute__((vector_size(2 * kVectorBytes)));
        Wide wide;
        std::memcpy(&wide, this, sizeof(wide));
        return __builtin_convertvector(wide, Floats);
    }
};

// The nearest whole numbers, of up to 22 bits. Adding this constant leaves them in the low bits.
inline Ints nearest(Floats values) { return Ints(values + 0x1.8p23f) - Ints(broadcast(0x1.8p23f)); }

struct alignas(64) FloatRow {
    Floats vectors[kFloatVectors];

    float get(int lane) const { return vectors[lane / kFloatLanes][lane % kFloatLanes]; }
    void set(int lane, float value) { vectors[lane / kFloatLanes][lane % kFloatLanes] = value; }
};

// Each row type holds a whole number for each lane. Those that share a 32-bit word belong to different
// float vectors, so that widening needs no shuffle.
struct alignas(64) ByteRow {
    using Cell = int8_t;
    Bytes vectors[kFloatVectors / 4];
};

struct alignas(64) ShortRow {
    using Cell = int16_t;
    Shorts vectors[kFloatVectors / 2];
};

struct alignas(64) WordRow {
    using Cell = int32_t;
    Words vectors[kFloatVectors];
};

template <class Row>
constexpr int kCellsInWord = 4 / sizeof(typename Row::Cell);

// The bits of a word that lie below its top cell.
template <class Row>
constexpr int kLowBits = 32 - 32 / kCellsInWord<Row>;

// What 1 becomes in `scaled`.
template <class Row>
constexpr float kUnit = 1 << kLowBits<Row>;

// Where a lane's cell lies in a row.
template <class Row>
constexpr int position_of(int lane) {
    const int vector = lane / kFloatLanes,
              word = vector / kCellsInWord<Row> * kFloatLanes + lane % kFloatLanes;
    return word * kCellsInWord<Row> + vector % kCellsInWord<Row>;
}

// A vector's cells, each moved to the top of its word, where it keeps its sign.
template <class Row>
inline Ints raised(const Row& row, unsigned vector) {
    const int shift = kLowBits<Row> - vector % kCellsInWord<Row> * (32 / kCellsInWord<Row>);
    const Words words = Words(row.vectors[vector / kCellsInWord<Row>]) << shift;
    return Ints(shift == kLowBits<Row> ? words : words & ~0u << kLowBits<Row>);
}

// A vector's cells times kUnit. Callers fold that into their own constants, which saves shifting back.
template <class Row>
inline Floats scaled(const Row& row, unsigned vector) {
    return __builtin_convertvector(raised(row, vector), Floats);
}
