//! What a meter's `model` may name.

use super::{ModelRef, Section};
use crate::meters::BUILT_IN;

pub struct Models;

impl Models {
    pub fn find(gateway: &Section) -> Self {
        gateway.path("profiles_dir");
        Self
    }

    pub fn for_meter(&mut self, meter: &Section) -> Option<ModelRef> {
        let names = BUILT_IN.iter().flat_map(|model| {
            let about = model.about();
            about.aliases.iter().copied().chain([&*about.name]).map(move |name| (name, *model))
        });
        meter.choice("model", &names.collect::<Vec<_>>()).map(ModelRef::BuiltIn)
    }
}
