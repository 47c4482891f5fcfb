//! The spectral bound on matrices of a network's size, against a singular value decomposition in f64.

use nalgebra::DMatrix;

use crate::support::{Scratch, assert_close};

/// One step that is too small to move a weight, so that only the projection does.
const STANDING_STILL: &str = "train tiny.toml --set updates=1 --set method.name=gda --set method.lr=1e-30";

#[test]
fn a_projection_clips_the_singular_values() {
    // The bound is a share of the largest value. Near a large matrix's bound, the spectrum is found in f32.
    for (rows, columns, share) in
        [(33, 50, 0.8), (150, 1100, 0.9), (1100, 150, 0.5), (256, 2048, 0.95), (150, 700, 0.02)]
    {
        let scratch = Scratch::with_config(&format!(
            "model.latent = {columns}
            model.generator = [{{ kind = 'linear', outputs = {rows} }}, 'linear', 'reshape', 'tanh']"
        ));
        let matrix = |values: &[f64]| DMatrix::from_row_slice(rows, columns, &values[..rows * columns]);
        scratch.json(&format!("{STANDING_STILL} --out free"));
        let mut svd = matrix(&scratch.weights("free")["g.0.weight"]).svd(true, true);
        let bound = share * svd.singular_values.max();
        svd.singular_values.apply(|value| *value = value.min(bound));

        let constraint = format!("constraints = [{{ kind = 'spectral-norm', parameters = 'g.0.*', max = {bound} }}]");
        scratch.write("tiny.toml", format!("{}\n{constraint}", scratch.text("tiny.toml")));
        scratch.json(&format!("{STANDING_STILL} --out bound"));
        // The iterate, which delivery has not repaired.
        let iterate: Vec<f32> = bytemuck::pod_collect_to_vec(&scratch.state("bound")["x/1"]);
        let projected = matrix(&iterate.into_iter().map(f64::from).collect::<Vec<_>>());
        assert_close(projected.as_slice(), svd.recompose().unwrap().as_slice(), 2e-6 * bound);
        assert_close(&[projected.singular_values().max() / bound], &[1.0], 1e-5);

        let delivered = matrix(&scratch.weights("bound")["g.0.weight"]).singular_values().max();
        assert!((0.999 * bound..=bound).contains(&delivered), "{delivered} against {bound}");
    }
}
