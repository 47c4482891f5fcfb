//! No reader panics or hangs on a truncated or altered file.

use std::sync::LazyLock;

use acvi::data::Images;
use acvi::eval::Classifier;
use acvi::method::MethodName;
use acvi::solve::{Request, solve};
use acvi::train::Config;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::formats::*;
use crate::support::{Scratch, project_file, seeded};

type Reader = fn(&Scratch, &str) -> acvi::Result<()>;

fn images(_: &Scratch, path: &str) -> acvi::Result<()> {
    Images::load(path, &()).map(|images| {
        assert!(images.count() > 0 && images.labels().is_none_or(|labels| labels.len() == images.count()))
    })
}

fn problem(_: &Scratch, path: &str) -> acvi::Result<()> {
    let mut request = Request::default();
    (request.problem, request.methods, request.steps) = (path.into(), vec![MethodName::Eg], Some(2));
    solve(&request, &()).map(drop)
}

fn constraint_file(scratch: &Scratch, _: &str) -> acvi::Result<()> {
    let path =
        scratch.write("p.toml", "matrix = [[1, 0], [0, 1]]\nconstraints = [{ kind = 'halfspaces', file = 'input' }]");
    problem(scratch, path.to_str().unwrap())
}

fn labels_beside(scratch: &Scratch, path: &str) -> acvi::Result<()> {
    let bytes = std::fs::read(path).unwrap();
    let (pixels, is_idx) = (digits(2).0, bytes.first() == Some(&0));
    scratch.write("set/train-labels", bytes);
    let stack = if is_idx { idx(&[2, 28, 28], &pixels) } else { npy("|u1", false, &[2, 784], &pixels) };
    images(scratch, scratch.write("set/train-images", stack).to_str().unwrap())
}

fn table_of_labels(scratch: &Scratch, path: &str) -> acvi::Result<()> {
    for (index, png) in pngs(&digits(2).0).iter().enumerate() {
        scratch.write(&format!("set/{index}.png"), png);
    }
    scratch.write("set/dataset.json", std::fs::read(path).unwrap());
    images(scratch, scratch.path("set").to_str().unwrap())
}

static SAMPLES: LazyLock<Vec<(Reader, Vec<u8>)>> = LazyLock::new(|| {
    let (pixels, labels) = digits(2);
    let array = npy("|u1", true, &[2, 28, 28], &pixels);
    let file = |name: &str| std::fs::read(project_file(name)).unwrap();
    let (a, b) = ([1.0, 2.0, -1.0, 0.5], [3.0, 4.0]);
    let album: Vec<_> = ["a/0.png", "b/1.png"].map(String::from).into_iter().zip(pngs(&pixels)).collect();
    vec![
        (images, idx(&[2, 28, 28], &pixels)),
        (images, gzip(&idx(&[2, 28, 28], &pixels))),
        (images, npz(&[("x", array.clone()), ("y", npy("|u1", false, &[2], &labels))])),
        (images, array),
        (images, format!("label,{}\n5,{}\n", join(0..784, ","), join(&pixels[..784], ",")).into()),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::Png)),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::Jpeg)),
        (images, parquet(&pngs(&pixels), &[5, 0], Compression::UNCOMPRESSED)),
        (images, parquet(&pngs(&pixels), &[5, 0], Compression::SNAPPY)),
        (images, npz(&[("trainX", npy("<f2", false, &[1, 784], &[0x38; 1568])), ("trainY", npy_text(&["cat"]))])),
        (images, format!("note,class,{}\n\"a, b\",cat,{}\n", join(0..784, ","), join(&pixels[..784], ",")).into()),
        (images, format!("a.png 5 {}\n", join(&pixels[..784], " ")).into()),
        (images, mat(&[("X", &[28, 28, 2], &pixels), ("y", &[1, 2], &labels)])),
        (images, zip(album.clone())),
        (images, tar(album.clone())),
        (images, gzip(&tar(album))),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::Bmp)),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::Tiff)),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::WebP)),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::Pnm)),
        (images, picture(grey(&pixels[..784]), image::ImageFormat::Tga)),
        (images, picture(image::DynamicImage::from(grey(&pixels[..784])).into_rgb8(), image::ImageFormat::Gif)),
        (table_of_labels, b"Title\n,file,label\n0,1.png,\"a, b\"\n1,0.png,3\n".to_vec()),
        (table_of_labels, br#"{"labels": [["0.png", 1], ["1.png", [0, 1]]]}"#.to_vec()),
        (labels_beside, wide_labels(&labels)),
        (labels_beside, npy_f64(&[2, 2], &[0.0, 1.0, 1.0, 0.0])),
        (problem, b"move,a,b\nrock,1/2,-1/3\npaper,0,2\n".to_vec()),
        (constraint_file, b"x,y,b\n1,0,inf\n0,1,1/2\n".to_vec()),
        (constraint_file, utf16("\u{feff};x;y;b\n0;1,5;2;3\n1;-1;2e-1;4\n", false)),
        (constraint_file, b"# rows\n1.5 2 3\n-1 2e-1 4\n".to_vec()),
        (constraint_file, npy_f64(&[1, 3], &a[..3])),
        (constraint_file, npz(&[("A", npy_f64(&[2, 2], &a)), ("b", npy_f64(&[2], &b))])),
        (constraint_file, safetensors_f64(&[("A", &[2, 2], &a), ("b", &[2], &b)])),
        (problem, b"matrix = [[1, 2], [-2, 1]]\nplayers = [1, 1]\nstart = [3, 4]\n[[constraints]]\nplayer = 2\nkind = 'box'\nmax = [1]\n".to_vec()),
        (|_, path| Config::load(path, &[]).map(drop), file("configs/quickstart.toml")),
        (|_, path| Classifier::load(path.as_ref()).map(drop), file("tests/fixtures/tiny-classifier.pth")),
    ]
});

#[test]
fn the_samples_are_valid_as_they_are() {
    for (read, bytes) in SAMPLES.iter() {
        let scratch = Scratch::new();
        read(&scratch, scratch.write("input", bytes).to_str().unwrap()).unwrap();
    }
}

proptest! {
    #![proptest_config(seeded(9000))]

    #[test]
    fn damage_gives_a_result_or_a_one_line_error(sample: Index, cut: Option<Index>, edits in prop::collection::vec((any::<Index>(), any::<bool>(), any::<u8>()), 0..4)) {
        let (read, original) = sample.get(&SAMPLES);
        let mut bytes = original.clone();
        for (place, in_header, byte) in edits {
            // Headers decide the most, and digits and signs get furthest into a parser.
            let at = place.index(if in_header { bytes.len().min(128) } else { bytes.len() });
            bytes[at] = if byte % 2 == 0 { byte } else { b"0123456789-.,;e\n"[usize::from(byte) / 16] };
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(original.len() * 2)));
        let scratch = Scratch::new();
        if let Err(error) = read(&scratch, scratch.write("input", bytes).to_str().unwrap()) {
            prop_assert!(error.is_input() && !error.to_string().contains('\n'), "{error}");
        }
    }
}
