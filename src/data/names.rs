//! What the name of a file, an array or a column says about its content.

const LABEL_WORDS: &[&str] =
    &["y", "label", "labels", "lbl", "lbls", "target", "targets", "class", "classes", "category", "ytrain", "ytest"];
const IMAGE_WORDS: &[&str] = &["x", "image", "images", "img", "imgs", "data", "pixels"];
const IDENTITY_WORDS: &[&str] =
    &["id", "ids", "idx", "index", "indices", "indexes", "key", "keys", "file", "files", "filename", "path", "paths"];

/// The words of a name, in lower case. `trainX` and `x_train` both have two.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_small = false;
    for letter in name.chars() {
        if after_small && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase());
        after_small = letter.is_lowercase();
    }
    spaced.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()).map(String::from).collect()
}

pub(super) fn has_word(name: &str, wanted: &[&str]) -> bool {
    words(name).iter().any(|word| wanted.contains(&&**word))
}

/// `class_names` has a word for labels too, but one entry for each class.
pub(super) fn means_labels(name: &str) -> bool {
    let is_run_together =
        |word: &String| word.contains("label") && !word.starts_with("unlabel") || word.starts_with("target");
    (has_word(name, LABEL_WORDS) || words(name).iter().any(is_run_together))
        && !has_word(name, &["name", "names", "map", "counts", "weights"])
}

pub(super) fn means_class_names(name: &str) -> bool {
    words(name) == ["classes"] || (has_word(name, LABEL_WORDS) && has_word(name, &["names"]))
}

pub(super) fn means_images(name: &str) -> bool {
    has_word(name, IMAGE_WORDS)
}

/// Whether it tells images apart, and not classes.
pub(super) fn means_identity(name: &str) -> bool {
    has_word(name, IDENTITY_WORDS) && !means_labels(name)
}

/// Whether it is nothing but these words and ones for images, as `Training Set` is for `training`.
pub(super) fn is_only(name: &str, wanted: &[&str]) -> bool {
    words(name).iter().all(|word| wanted.contains(&&**word) || IMAGE_WORDS.contains(&&**word) || word == "set")
}

/// With each accented letter as one character, which macOS writes as two.
pub(crate) fn composed(name: &str) -> String {
    icu_normalizer::ComposingNormalizer::new_nfc().normalize(name).into_owned()
}

/// Without what people type in several ways: case, spacing, wide letters and a full stop.
pub(super) fn folded(name: &str) -> String {
    let plain = icu_normalizer::ComposingNormalizer::new_nfkc().normalize(name).to_lowercase();
    plain
        .trim_end_matches('.')
        .replace(|letter: char| letter.is_whitespace() || letter.is_control() || letter == '_', "")
}

/// What the names of an images file and of its labels file have in common.
pub(super) fn shared_stem(name: &str) -> String {
    let is_role = |word: &str| {
        IMAGE_WORDS.contains(&word) || LABEL_WORDS.contains(&word) || ["int", "npy", "npz"].contains(&word)
    };
    let letters: String = words(name).into_iter().filter(|word| !is_role(word)).collect();
    let run_together = ["images", "labels", "idx3", "idx2", "idx1", "ubyte", "gz"];
    run_together.iter().fold(letters, |stem, word| stem.replace(word, ""))
}

/// A key that puts `2.png` before `10.png`, and gives the same order on every system.
pub(crate) fn natural_order(path: &std::path::Path) -> String {
    let text = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    let runs = text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padded = |run: &[u8]| {
        let text = String::from_utf8_lossy(run);
        if run[0].is_ascii_digit() { format!("{text:0>20}") } else { text.into_owned() }
    };
    runs.map(padded).chain([text.clone()]).collect()
}
