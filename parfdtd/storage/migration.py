"""What older formats left unsaid. Nothing here may change, whatever becomes of the code that it once matched."""


def axis_order_of_checkpoint_1(shape: tuple[int, int, int], dimensions: int) -> tuple[int, int, int]:
    """Which of x, y and z is slowest, next and fastest in the streams."""

    def cost(axis: int) -> float:
        n = shape[axis]
        return (-(-n // 16) * 16 + 32) / n * (1 + n / 2000)

    fastest = min(reversed(range(dimensions)), key=cost)
    slowest, middle = sorted((axis for axis in range(3) if axis != fastest), key=lambda axis: -shape[axis])
    return slowest, middle, fastest
