//! PyTorch's names, and those of its layers and arguments that have no key here.

use toml::{Table, Value};

use crate::names::normalise;
use crate::{Error, Result};

const SYNONYMS: [(&str, &str); 5] = [
    ("unflatten", "reshape"),
    ("norm1d", "norm"),
    ("dropout2d", "channeldropout"),
    ("adaptiveavgpool", "globalavgpool"),
    ("upsamplingnearest", "upsample"),
];

const INSTEAD: [(&[&str], &str); 8] = [
    (&["identity"], "remove it"),
    (&["dropout", "alphadropout"], "use dropout or channel-dropout"),
    (&["upsampl", "pixelshuffle"], "use upsample, or a conv-transpose with a `stride`"),
    (&["maxpool", "avgpool", "adaptive", "pixelunshuffle"], "use avg-pool, or a conv with a `stride`"),
    (&["layernorm", "groupnorm", "instancenorm", "syncbatchnorm", "rmsnorm"], "use batch-norm, or remove it"),
    (&["zeropad", "reflectionpad", "replicationpad"], "use the conv's `padding`"),
    (&["prelu", "rrelu", "relu6", "selu", "celu", "mish", "soft", "hard", "glu"], "use leaky-relu, elu, gelu or silu"),
    (&["embedding"], "set `model.conditional = true` in its place"),
];

/// The kinds that have an argument, its name, and the one value that is computed here. Any will do for one without.
const ARGUMENTS: [(&[&str], &str, Option<&str>); 17] = [
    (&["relu", "leaky-relu", "elu", "silu", "dropout", "channel-dropout"], "inplace", None),
    // The statistics are measured anew for the delivered weights.
    (&["batch-norm"], "momentum", None),
    (&["batch-norm"], "eps", Some("1e-5")),
    (&["batch-norm"], "affine", Some("true")),
    (&["batch-norm"], "track_running_stats", Some("true")),
    (&["conv", "conv-transpose"], "dilation", Some("1")),
    (&["conv", "conv-transpose"], "groups", Some("1")),
    (&["conv", "conv-transpose"], "padding_mode", Some("'zeros'")),
    (&["upsample"], "align_corners", Some("false")),
    (&["avg-pool"], "ceil_mode", Some("false")),
    (&["avg-pool"], "count_include_pad", Some("true")),
    (&["global-avg-pool"], "output_size", Some("1")),
    (&["elu"], "alpha", Some("1")),
    (&["gelu"], "approximate", Some("'none'")),
    (&["flatten"], "start_dim", Some("1")),
    (&["flatten"], "end_dim", Some("-1")),
    (&["reshape"], "dim", Some("1")),
];

const OF_INPUTS: [(&[&str], &str); 3] =
    [(&["linear"], "in_features"), (&["conv", "conv-transpose"], "in_channels"), (&["batch-norm"], "num_features")];

/// A kind's letters, which are the same for `conv-transpose` and `ConvTranspose2d`.
pub(super) fn letters(name: &str) -> String {
    let letters =
        SYNONYMS.iter().fold(normalise(name).replace('-', ""), |name, (theirs, ours)| name.replace(theirs, ours));
    letters.trim_start_matches("torch.").trim_start_matches("nn.").trim_end_matches("2d").into()
}

/// The error for a layer that PyTorch has, and this crate does not.
pub(super) fn unsupported(name: &str) -> Option<Error> {
    let letters = letters(name);
    let (_, advice) = INSTEAD.iter().find(|(starts, _)| starts.iter().any(|start| letters.starts_with(start)))?;
    let message = format!("unknown layer `{name}`, which is not supported; {advice}");
    Some(Error::Unknown { name: name.into(), message }.if_detailed())
}

/// Takes out the arguments that change nothing, and refuses those that would.
pub(super) fn drop_harmless(kind: &str, keys: &mut Table) -> Result<()> {
    for (_, key, computed) in ARGUMENTS.iter().filter(|(kinds, ..)| kinds.contains(&kind)) {
        let Some((given, computed)) = keys.remove(*key).zip(*computed) else { continue };
        if !computed.parse().is_ok_and(|computed| means_the_same(&given, &computed)) {
            return Err(Error::key(key, format!("= {given} is not supported; only {computed} is, so remove it")));
        }
    }
    Ok(())
}

fn means_the_same(given: &Value, computed: &Value) -> bool {
    let number = |value: &Value| value.as_float().or(value.as_integer().map(|whole| whole as f64));
    match given {
        Value::Array(each) => !each.is_empty() && each.iter().all(|given| means_the_same(given, computed)),
        _ => given == computed || number(given).is_some_and(|given| Some(given) == number(computed)),
    }
}

/// Takes out the size of the input, which follows from the layers before, and gives it with its key.
pub(super) fn take_inputs(kind: &str, keys: &mut Table) -> Option<(&'static str, Value)> {
    let (_, key) = OF_INPUTS.iter().find(|(kinds, _)| kinds.contains(&kind))?;
    Some((key, keys.remove(*key)?))
}
