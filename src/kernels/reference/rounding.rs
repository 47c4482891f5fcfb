//! Rounding to bf16, which is done on the host.

use burn::tensor::Tensor;

use crate::backend::{read, upload};
use crate::kernels::precision::to_bf16;

fn rounded(x: &Tensor<4>) -> Tensor<4> {
    upload(read(x).into_iter().map(to_bf16).collect(), x.dims(), &x.device().without_autodiff()).cast(x.dtype())
}

/// The gradient passes as it is.
pub(crate) fn of_values(x: Tensor<4>) -> Tensor<4> {
    let plain = x.clone().without_autodiff();
    (x - plain.clone()) + rounded(&plain)
}

/// The values pass as they are. No operator of Burn's does that, so the gradient is rounded only on ndarray.
#[cfg(feature = "ndarray")]
#[expect(deprecated, reason = "ndarray is the independent reference")]
pub(crate) fn of_gradient(x: Tensor<4>) -> Tensor<4> {
    use burn::backend::tensor::FloatTensor;
    use burn::backend::{Autodiff, NdArray};

    use crate::kernels::operation::{Storage, apply, raw, tensor};

    #[expect(non_local_definitions, reason = "nothing else reaches into this back end")]
    impl Storage for NdArray {
        type Raw = FloatTensor<Self>;

        fn open(tensor: Self::Raw) -> Self::Raw {
            tensor
        }

        fn close(raw: Self::Raw) -> Self::Raw {
            raw
        }
    }
    if x.clone().try_into_primitive::<Autodiff<NdArray>>().is_err() {
        return x;
    }
    let pullback = |gradient, _| [Some(raw::<NdArray, 4>(rounded(&tensor::<NdArray, 4>(gradient))))];
    apply::<NdArray, 4, 1>([x], |[x]| (x, Box::new(pullback)))
}

#[cfg(not(feature = "ndarray"))]
pub(crate) fn of_gradient(x: Tensor<4>) -> Tensor<4> {
    x
}
