//! What a request may do.

use std::time::SystemTime;

use sealog::Access;

use crate::{Scope, problem::Problem};

/// What a request may do, and to which entries. An [`Access`] alone converts into a grant to read.
///
/// ```
/// # use sealog::Access;
/// # use sealog_serve::{Grant, Scope};
/// let acme = Access::new().tenants(["acme"]).all_categories().all_classifications();
/// let grant = Grant::new(acme, [Scope::Read, Scope::Append]).name("ann");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Grant {
    pub(crate) access: Access,
    pub(crate) scopes: Vec<Scope>,
    pub(crate) name: Option<String>,
    pub(crate) expires: Option<SystemTime>,
}

impl Grant {
    /// Allows these scopes. An event may be appended only if the access allows its entry.
    pub fn new(access: Access, scopes: impl IntoIterator<Item = Scope>) -> Self {
        let name = access.recorded_actor().map(Into::into);
        Self { access, scopes: scopes.into_iter().collect(), name, expires: None }
    }

    /// Says who is asking, for the viewer to show.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Ends an event stream at this time.
    pub fn until(mut self, time: SystemTime) -> Self {
        self.expires = Some(time);
        self
    }

    pub(crate) fn require(&self, scope: Scope) -> Result<(), Problem> {
        if !self.scopes.contains(&scope) {
            Err(Problem::forbidden(format!("this needs the scope \"{}\"", scope.name())))
        } else if self.access.allowed_tenants().is_some_and(<[_]>::is_empty) {
            Err(Problem::forbidden("no tenant is allowed to you"))
        } else {
            Ok(())
        }
    }

    /// The message is the same whether or not the tenant exists, and does not name it.
    pub(crate) fn require_tenant(&self, tenant: &str) -> Result<(), Problem> {
        match self.access.allowed_tenants() {
            Some(allowed) if !allowed.iter().any(|own| own == tenant) => {
                Err(Problem::forbidden("that tenant is not allowed to you"))
            }
            _ => Ok(()),
        }
    }

    /// The tenant that a request names, or else the one that it must mean.
    pub(crate) fn tenant<'a>(&'a self, named: Option<&'a str>) -> Result<&'a str, Problem> {
        match (named, self.access.allowed_tenants()) {
            (Some(named), _) => self.require_tenant(named).map(|()| named),
            (None, Some([only])) => Ok(only),
            (None, _) if self.require_tenant(sealog::DEFAULT_TENANT).is_ok() => {
                Ok(sealog::DEFAULT_TENANT)
            }
            (None, _) => Err(Problem::bad("name the tenant, since several are allowed to you")),
        }
    }
}

impl From<Access> for Grant {
    fn from(access: Access) -> Self {
        Self::new(access, [Scope::Read])
    }
}
