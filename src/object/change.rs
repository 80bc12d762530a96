//! Changing, copying and destroying.

use cryptoki_sys::*;

use super::attribute::Name;
use super::class::Schema;
use super::create::{self, Claim};
use super::key::forms;
use super::rule::*;
use super::{Attributes, Object, Policy, Value};
use crate::error::Result;

impl Object {
    /// The object as `C_SetAttributeValue` leaves it.
    pub(crate) fn changed(&self, template: Attributes, policy: Policy) -> Result<Self> {
        ensure!(self.is(CKA_MODIFIABLE), CKR_ACTION_PROHIBITED, "CKA_MODIFIABLE is false");
        let schema = Schema::of(self)?;
        for (attribute, value) in template.iter() {
            self.check_change(schema.rule(attribute)?, value, MODIFIABLE, policy)?;
        }
        let changed = self.with_values(template, &schema)?;
        policy.check_gains(self, &changed)?;
        Ok(changed)
    }

    /// The new object that `C_CopyObject` makes.
    pub(crate) fn copied(&self, mut template: Attributes, policy: Policy) -> Result<Self> {
        ensure!(self.is(CKA_COPYABLE), CKR_ACTION_PROHIBITED, "CKA_COPYABLE is false");
        let schema = Schema::of(self)?;
        for (attribute, value) in template.iter() {
            let rule = schema.rule(attribute)?;
            // Clients repeat attributes such as the class.
            if rule.is_read_only() || !self.reads_as(attribute, value) {
                self.check_change(rule, value, MODIFIABLE | MODIFIABLE_ON_COPY, policy)?;
                self.check_strict_copy(attribute, policy)?;
            }
        }
        forms::adopt(&mut template, &self.all_attributes()?)?;
        let copy = self.with_values(template.with(CKA_UNIQUE_ID, create::unique_id()?), &schema)?;
        policy.check_new(&copy)?;
        policy.check_gains(self, &copy)?;
        Ok(copy)
    }

    pub(crate) fn check_destroyable(&self) -> Result<()> {
        ensure!(self.is(CKA_DESTROYABLE), CKR_ACTION_PROHIBITED, "CKA_DESTROYABLE is false");
        Ok(())
    }

    fn check_change(
        &self,
        rule: &Rule,
        value: &Value,
        needs: Traits,
        policy: Policy,
    ) -> Result<()> {
        let name = Name(rule.attribute);
        ensure!(rule.has(needs), CKR_ATTRIBUTE_READ_ONLY, "{name} cannot be changed");
        let trusted_certificate = self.class == CKO_CERTIFICATE && self.is(CKA_TRUSTED);
        ensure!(
            !trusted_certificate || policy.security_officer || rule.has(MODIFIABLE_ON_COPY),
            CKR_ATTRIBUTE_READ_ONLY,
            "only the SO can change {name} of a trusted certificate"
        );
        for (one_way, settled) in [(STAYS_TRUE, true), (STAYS_FALSE, false)] {
            let fixed = rule.has(one_way) && self.bool(rule.attribute) == Some(settled);
            ensure!(
                !fixed || *value == Value::Bool(settled),
                CKR_ATTRIBUTE_READ_ONLY,
                "{name} stays {settled}"
            );
        }
        policy.check_authority(rule, value)
    }

    /// The standard lets a copy shed `CKA_PRIVATE`, and get around `CKA_MODIFIABLE`.
    fn check_strict_copy(&self, changing: CK_ATTRIBUTE_TYPE, policy: Policy) -> Result<()> {
        let fixed = match changing {
            CKA_TOKEN => false,
            CKA_PRIVATE => self.private && matches!(self.class, CKO_PRIVATE_KEY | CKO_SECRET_KEY),
            _ => !self.is(CKA_MODIFIABLE),
        };
        ensure!(
            !(policy.strict && fixed),
            CKR_TEMPLATE_INCONSISTENT,
            "under the strict setting a copy of this object keeps its {}",
            Name(changing)
        );
        Ok(())
    }

    fn with_values(&self, mut template: Attributes, schema: &Schema) -> Result<Self> {
        let mut attributes = self.all_attributes()?;
        if let Some(claim) = Claim::take(&mut template, schema) {
            claim.settle(&mut attributes)?;
        }
        let is_bare = self.readable_unasked && !create::decides_reading(&template);
        for (attribute, value) in template {
            attributes.set(attribute, value);
        }
        let readable_unasked = is_bare && create::hide_if_stored(&mut attributes);
        // The standard has no "incomplete" for these calls.
        (schema.check)(&attributes)
            .map_err(|error| error.recode(CKR_TEMPLATE_INCOMPLETE, CKR_TEMPLATE_INCONSISTENT))?;
        let mut successor = Self::assemble(attributes, schema)?;
        successor.readable_unasked = readable_unasked;
        successor.lineage = self.lineage.clone().filter(|_| !successor.token);
        successor.sources = self.sources.clone();
        Ok(successor)
    }
}
