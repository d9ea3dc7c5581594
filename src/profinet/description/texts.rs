//! The texts and lists of choices that the rest of a file refers to.

use std::collections::HashMap;

use super::Choice;
use crate::description::{Element, Xml, one_line};

const LONGEST_TEXT: usize = 2000;

pub struct Texts<'a> {
    pub xml: &'a Xml<'a>,
    by_id: HashMap<&'a str, &'a str>,
    choices: HashMap<&'a str, Vec<Choice>>,
}

impl<'a> Texts<'a> {
    /// Takes the primary language, which is English.
    pub fn read(xml: &'a Xml<'a>, process: Element<'a>) -> Self {
        let by_id = process
            .items("ExternalTextList", "PrimaryLanguage")
            .flat_map(Element::elements)
            .filter_map(|text| Some((text.attribute("TextId")?, text.attribute("Value")?)))
            .collect();
        let mut texts = Self { xml, by_id, choices: HashMap::new() };
        for list in process.items("ValueList", "ValueItem") {
            let choices = list.items("Assignments", "Assign").filter_map(|assign| {
                Some(Choice { value: assign.required("Content")?, name: texts.of(assign) })
            });
            let choices = choices.collect();
            texts.choices.insert(list.attribute("ID").unwrap_or_default(), choices);
        }
        texts
    }

    /// The ID stands in for a text that is missing.
    pub fn of(&self, element: Element<'_>) -> String {
        let Some(id) = element.attribute("TextId") else { return element.words("Value") };
        let text = self.by_id.get(id).copied().unwrap_or(id);
        let text = &text[..text.floor_char_boundary(LONGEST_TEXT)];
        if self.xml.afford(text.len()) { one_line(text) } else { String::new() }
    }

    pub fn of_child(&self, parent: Option<Element<'_>>, name: &str) -> String {
        parent.and_then(|parent| parent.child(name)).map(|child| self.of(child)).unwrap_or_default()
    }

    pub fn choices(&self, parameter: Element<'_>) -> Vec<Choice> {
        let list = parameter.attribute("ValueItemTarget").and_then(|id| self.choices.get(id));
        let list = list.into_iter().flatten();
        let affordable =
            list.take_while(|choice| self.xml.afford(size_of::<Choice>() + choice.name.len()));
        affordable.cloned().collect()
    }
}
