//! Networks from a config, started from PyTorch's state dicts, against its outputs, losses and gradients.
//! The penalties are held to its double backward pass.

mod external_gpu {
    use crate::support::gpu;
    use std::collections::BTreeMap;

    use acvi::Stream;
    use acvi::device::{DeviceChoice, read, upload};
    use acvi::game::{Game, Layout, Parameter};
    use acvi::train::{self, Config};

    use crate::blocks::BLOCKS;
    use crate::layers::EVERY_LAYER;
    use crate::support::formats::{channels_first, npy, photo_archive, photos};
    use crate::support::{Scratch, distance, dot, peer, read_tensors};

    /// The data is one batch of `count` images. `name` is that of the networks in the peer's script.
    fn check(name: &str, config: &str, [count, height, width]: [usize; 3]) {
        let scratch = Scratch::new();
        let path = |name: &str| scratch.path(name).display().to_string();
        scratch.write("photos.npz", photo_archive(count, height, width));
        let source =
            if config.contains('=') { scratch.write("own.toml", config).display().to_string() } else { config.into() };
        let mut settings = vec![format!("data.source={}", path("photos.npz")), format!("batch={count}")];
        settings.extend(
            ["data.shape=native", "data.range=matched", "model.penalty=none", "model.contrast_weight=0"]
                .map(String::from),
        );
        let plan = train::plan(&Config::load(&source, &settings).unwrap()).unwrap();
        let (generator, discriminator, classes) =
            (plan.generator_layers, plan.discriminator_layers, plan.classes.len());
        let latent = generator.summary()[0].input[0] - classes;
        let noise = |player: &str| Stream::new(0, &format!("{player} latents"), 0).normals(count * latent);
        for (file, player) in [("d.npy", "discriminator"), ("g.npy", "generator")] {
            scratch.write(file, npy("<f4", false, &[count, latent], bytemuck::cast_slice(&noise(player))));
        }
        let uniforms = |purpose: String| {
            let mut stream = Stream::new(0, &purpose, 0);
            (purpose, Vec::from_iter((0..16 * count).map(|_| stream.uniform(0.0, 1.0))))
        };
        let purposes = ["discriminator", "generator"]
            .map(|player| ["dropout", "augmentation"].map(|what| format!("{player} {what}")));
        let draws = BTreeMap::from_iter(purposes.concat().into_iter().chain(["penalty mixing".into()]).map(uniforms));
        scratch.write("draws.json", serde_json::to_string(&draws).unwrap());
        peer(&scratch, "networks.py", &[name]);
        settings.push(format!("model.init=['{}', '{}']", path("netG.pth"), path("netD.pth")));
        let (config, wanted) =
            (Config::load(&source, &settings).unwrap(), read_tensors(&scratch.path("wanted.safetensors")));

        let (pixels, labels) = photos(count, height, width);
        let real: Vec<f32> =
            channels_first(&pixels, height, width).iter().map(|&value| f32::from(value) / 127.5 - 1.0).collect();
        let one_hot = |label: u8| (0..classes).map(move |class| if class == usize::from(label) { 4.0 } else { 0.0 });
        let inputs: Vec<f32> = noise("generator")
            .chunks(latent)
            .zip(labels)
            .flat_map(|(noise, label)| noise.iter().copied().chain(one_hot(label)))
            .collect();
        for choice in [DeviceChoice::Cpu, gpu()] {
            let device = choice.open().unwrap().0;
            let game = train::game(&config, &device, &()).unwrap();
            let (start, mut ours) = (game.start(), BTreeMap::<String, Vec<f32>>::new());
            for (player, network, output, input) in [
                (0, &discriminator, "judged", upload(real.clone(), [count, 3, height, width], &device)),
                (1, &generator, "fake", upload(inputs.clone(), [count, latent + classes, 1, 1], &device)),
            ] {
                let layout = network.layout();
                ours.insert(output.into(), read(&network.forward(&layout.split(&start[player]), input)));
                let gradients = layout.split(&game.gradient(player, &start, 0));
                ours.extend(
                    layout.parameters().iter().zip(&gradients).map(|(tensor, part)| (tensor.name.clone(), read(part))),
                );
            }
            ours.extend(game.diagnostics().into_iter().map(|(name, loss)| (name, vec![loss as f32])));
            assert!(ours.keys().eq(wanted.keys()));
            let mut worst = 0.0_f32;
            for ((tensor, values), (_, wanted)) in ours.iter().zip(wanted.values()) {
                let largest = wanted.iter().fold(0.0_f32, |largest, value| largest.max(value.abs()));
                let errors = || values.iter().zip(wanted).map(|(a, b)| (a - b).abs() / largest);
                assert!(values.len() == wanted.len() && errors().all(|error| error <= 1e-4), "{tensor} on {choice:?}");
                worst = errors().fold(worst, f32::max);
            }
            println!("{name} on {choice:?}: within {worst:.1e}");
            // The software adapter would take minutes for the large networks.
            for penalty in ["r1", "wgan-gp"].into_iter().filter(|_| choice == DeviceChoice::Cpu || height < 32) {
                let settings =
                    [&settings[..], &[format!("model.penalty={penalty}"), "model.penalty_weight=10".into()]].concat();
                let penalised = train::game(&Config::load(&source, &settings).unwrap(), &device, &()).unwrap();
                let ours = read::<f64, 1>(&(penalised.gradient(0, &start, 0) - game.gradient(0, &start, 0)));
                let wanted = read_tensors(&scratch.path(&format!("{penalty}.safetensors")));
                let value = f64::from(wanted["penalty"].1[0]);
                assert!(
                    (penalised.diagnostics()["penalty_loss"] / value - 1.0).abs() < 1e-3,
                    "{penalty} on {choice:?}"
                );
                let error = penalty_error(&ours, &wanted, discriminator.layout());
                println!("{name} on {choice:?}: {penalty} within {error:.1e}");
                assert!(error < 0.01, "{penalty} on {choice:?}");
            }
        }
    }

    /// The largest relative error of any tensor. One whose gradient is next to nothing is judged by the whole.
    fn penalty_error(ours: &[f64], wanted: &BTreeMap<String, (Vec<usize>, Vec<f32>)>, layout: &Layout) -> f64 {
        let floor = 0.01 * dot(ours, ours).sqrt();
        let of_tensor = |tensor: &Parameter| {
            let wanted = Vec::from_iter(wanted[&tensor.name].1.iter().copied().map(f64::from));
            distance(&ours[tensor.range.clone()], &wanted) / dot(&wanted, &wanted).sqrt().max(floor)
        };
        layout.parameters().iter().map(of_tensor).max_by(f64::total_cmp).unwrap()
    }

    #[test]
    #[ignore = "needs Python with PyTorch, and a GPU or software Vulkan"]
    fn the_residual_networks_match() {
        check("residual", "residual", [2, 64, 64]);
    }

    #[test]
    #[ignore = "needs Python with PyTorch, and a GPU or software Vulkan"]
    fn upsampling_dropout_and_augmentation_match() {
        check("conditional_augmented", &format!("{BLOCKS}data.augment = [true, 'mirror']"), [13, 18, 23]);
    }

    #[test]
    #[ignore = "needs Python with PyTorch, and a GPU or software Vulkan"]
    fn the_tutorials_networks_match() {
        check("tutorial", "tutorial", [2, 64, 64]);
    }

    #[test]
    #[ignore = "needs Python with PyTorch, and a GPU or software Vulkan"]
    fn the_mlp_matches() {
        check("mlp", "mlp", [50, 16, 18]);
    }

    #[test]
    #[ignore = "needs Python with PyTorch, and a GPU or software Vulkan"]
    fn conditional_networks_match() {
        check("conditional_dcgan", "model.conditional = true", [12, 32, 32]);
        check("conditional_every_layer", EVERY_LAYER, [13, 9, 14]);
    }
}
