//! Line charts, as SVG or PNG.

mod axis;

use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::names::printable;
use crate::{Error, Result, failed, files};
pub(crate) use axis::Axis;

const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which most colour-blind readers can tell apart, and two more.
const COLOURS: [u32; 9] = [0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x000000, 0x806030, 0x7040c0];

pub(crate) fn colour(index: usize) -> (u8, u8, u8) {
    let [_, red, green, blue] = COLOURS[index % COLOURS.len()].to_be_bytes();
    (red, green, blue)
}

fn rgb(index: usize) -> RGBColor {
    let (red, green, blue) = colour(index);
    RGBColor(red, green, blue)
}

pub(crate) struct Series {
    /// Without one, the line is drawn thin and faint.
    pub label: Option<String>,
    pub colour: usize,
    pub points: Vec<(f64, f64)>,
}

/// What lies under the lines.
#[derive(Default)]
pub(crate) struct Backdrop {
    /// Opposite corners of shaded rectangles.
    pub shaded: Vec<[(f64, f64); 2]>,
    pub strokes: Vec<Vec<(f64, f64)>>,
    pub crosses: Vec<(f64, f64)>,
}

pub(crate) struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub backdrop: Backdrop,
    pub legend: bool,
    pub size: (u32, u32),
}

impl Chart {
    /// A chart of series against a linear x, with axes that fit them. A log axis drops what is not positive.
    pub(crate) fn of(title: &str, [x_label, y_label]: [&str; 2], log: bool, mut series: Vec<Series>) -> Self {
        series.iter_mut().for_each(|series| series.points.retain(|(_, y)| y.is_finite() && (!log || *y > 0.0)));
        let points = || series.iter().flat_map(|series| &series.points);
        let x = Axis::fitting(x_label, false, points().map(|point| point.0).chain([0.0]));
        let y = Axis::fitting(y_label, log, points().map(|point| point.1));
        Self { title: title.to_owned(), x, y, series, backdrop: Backdrop::default(), legend: true, size: (860, 480) }
    }

    pub(crate) fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, self.size).into_drawing_area(), 1)?;
        Ok(svg)
    }

    /// Drawn at twice the size and scaled down, which smooths the lines.
    fn to_png(&self) -> Result<Vec<u8>> {
        let mut large = image::RgbImage::new(2 * self.size.0, 2 * self.size.1);
        let size = large.dimensions();
        self.draw(BitMapBackend::with_buffer(&mut large, size).into_drawing_area(), 2)?;
        let mut png = Cursor::new(Vec::new());
        let small = image::imageops::resize(&large, self.size.0, self.size.1, image::imageops::FilterType::Triangle);
        small.write_to(&mut png, image::ImageFormat::Png).map_err(undrawable)?;
        Ok(png.into_inner())
    }

    /// Whether `path` names a PNG and not an SVG. Call it before long work.
    pub(crate) fn wants_png(path: &Path) -> Result<bool> {
        match files::ending_of(path).as_str() {
            "png" => Ok(true),
            "svg" => Ok(false),
            _ => Err(Error::file(path, "the name of a plot must end in .png or .svg")),
        }
    }

    pub(crate) fn write(&self, path: &Path, inputs: &[PathBuf]) -> Result<()> {
        let bytes = if Self::wants_png(path)? { self.to_png()? } else { self.to_svg()?.into_bytes() };
        files::Output::named(path, inputs)?.write(&bytes)
    }

    fn draw<B: DrawingBackend>(&self, area: DrawingArea<B, Shift>, scale: u32) -> Result<()> {
        // An embedded font gives the same picture on a machine that has none.
        static REGISTER_FONT: Once = Once::new();
        REGISTER_FONT
            .call_once(|| drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));
        area.fill(&WHITE).map_err(undrawable)?;
        let named = self.series.iter().filter_map(|series| Some((series.label.as_ref()?, series.colour)));
        let labels: Vec<(&String, usize)> = named.filter(|_| self.legend).collect();
        let legend_width =
            labels.iter().map(|(label, _)| 40 + 9 * label.chars().count().min(28) as u32).max().unwrap_or(0);
        let (main, side) = area.split_horizontally((self.size.0 - legend_width) * scale);
        let mut builder = ChartBuilder::on(&main);
        builder.caption(printable(&self.title), (FONT, 20 * scale)).margin(12 * scale);
        builder.x_label_area_size(42 * scale).y_label_area_size(66 * scale);
        let mut chart = builder.build_cartesian_2d(self.x.clone(), self.y.clone()).map_err(undrawable)?;
        let Backdrop { shaded, strokes, crosses } = &self.backdrop;
        let cells = shaded.iter().map(|corners| Rectangle::new(*corners, RGBColor(228, 238, 247).filled()));
        chart.draw_series(cells).map_err(undrawable)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x.label).y_desc(&self.y.label).label_style((FONT, 16 * scale));
        mesh.bold_line_style(BLACK.mix(0.08).stroke_width(scale)).light_line_style(TRANSPARENT);
        mesh.draw().map_err(undrawable)?;
        let faint = RGBColor(165, 165, 165).stroke_width(scale);
        chart.draw_series(strokes.iter().map(|path| PathElement::new(path.clone(), faint))).map_err(undrawable)?;
        for series in &self.series {
            let (opacity, width) = if series.label.is_some() { (1.0, 2 * scale) } else { (0.25, scale) };
            let style = rgb(series.colour).mix(opacity).stroke_width(width);
            // Segment by segment, because a thick polyline spikes at sharp turns.
            let segments = series.points.windows(2).map(|ends| PathElement::new(ends, style));
            chart.draw_series(segments).map_err(undrawable)?;
            let end = series.points.last().filter(|_| series.label.is_some());
            chart.draw_series(end.map(|end| Circle::new(*end, 4 * scale, style.filled()))).map_err(undrawable)?;
        }
        let marks = crosses.iter().map(|point| Cross::new(*point, 6 * scale, BLACK.stroke_width(scale)));
        chart.draw_series(marks).map_err(undrawable)?;
        // Beside the plot, where it hides no line.
        for (row, (label, colour)) in (0..).zip(labels) {
            let at = |x: i32| (x * scale as i32, (56 + 24 * row) * scale as i32);
            side.draw(&PathElement::new([at(0), at(20)], rgb(colour).stroke_width(3 * scale))).map_err(undrawable)?;
            let style = TextStyle::from((FONT, 16 * scale)).pos(Pos::new(HPos::Left, VPos::Center));
            side.draw_text(&printable(label), &style, at(28)).map_err(undrawable)?;
        }
        area.present().map_err(undrawable)
    }
}

fn undrawable(cause: impl std::fmt::Display) -> Error {
    failed!("cannot draw the plot: {cause}")
}
