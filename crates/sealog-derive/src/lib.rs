//! `#[derive(Audited)]`. Use it through the `sealog` crate's `derive` feature.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{
    Data, DataStruct, DeriveInput, Error, Fields, LitStr, Result, ext::IdentExt, parse_quote,
    spanned::Spanned,
};

/// Implements `Audited` for a struct whose fields implement `Serialize`.
///
/// | Attribute | On | Means |
/// |---|---|---|
/// | `#[audit(name = "…")]` | The struct | Its resource type; by default its name in snake case |
/// | `#[audit(id)]` | A field that implements `Display` | The resource id; by default the field `id`. Several are joined by `/` |
/// | `#[audit(skip)]` | A field | It is neither compared nor recorded |
/// | `#[audit(sensitive)]` | A field | That it changed is recorded, and its value is not |
/// | `#[audit(rename = "…")]` | A field | Its name in the log |
#[proc_macro_derive(Audited, attributes(audit))]
pub fn derive_audited(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    syn::parse(input).and_then(expand).unwrap_or_else(Error::into_compile_error).into()
}

struct Member<'a> {
    field: &'a syn::Field,
    name: String,
    is_id: bool,
    is_skipped: bool,
    is_sensitive: bool,
}

impl<'a> Member<'a> {
    fn read(field: &'a syn::Field) -> Result<Self> {
        let name = field.ident.as_ref().map(|ident| ident.unraw().to_string()).unwrap_or_default();
        let mut member = Self { field, name, is_id: false, is_skipped: false, is_sensitive: false };
        for attribute in field.attrs.iter().filter(|attribute| attribute.path().is_ident("audit")) {
            attribute.parse_nested_meta(|meta| {
                match meta.path.get_ident().map(ToString::to_string).as_deref() {
                    Some("id") => member.is_id = true,
                    Some("skip") => member.is_skipped = true,
                    Some("sensitive") => member.is_sensitive = true,
                    Some("rename") => member.name = meta.value()?.parse::<LitStr>()?.value(),
                    _ => {
                        return Err(meta
                            .error("a field takes `id`, `skip`, `sensitive` or `rename = \"…\"`"));
                    }
                }
                Ok(())
            })?;
        }
        if member.is_skipped && member.is_sensitive {
            return Err(Error::new_spanned(
                field,
                "choose `skip`, which hides a change, or `sensitive`, which records it",
            ));
        }
        Ok(member)
    }
}

fn resource_type(input: &DeriveInput) -> Result<String> {
    let mut name = snake_case(&input.ident.unraw().to_string());
    for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("audit")) {
        attribute.parse_nested_meta(|meta| {
            if !meta.path.is_ident("name") {
                return Err(
                    meta.error("a struct takes only `name = \"…\"`; the others go on fields")
                );
            }
            name = meta.value()?.parse::<LitStr>()?.value();
            Ok(())
        })?;
    }
    if name.is_empty() || name.len() > 200 || name.split('.').next() == Some("sealog") {
        return Err(Error::new_spanned(
            &input.ident,
            "its `name` must have 1 to 200 bytes, and `sealog` is reserved",
        ));
    }
    Ok(name)
}

fn snake_case(name: &str) -> String {
    let (letters, mut out) = (name.chars().collect::<Vec<_>>(), String::new());
    for (at, letter) in letters.iter().enumerate() {
        // As in `APIKey`, a run of capitals ends before its last one.
        let starts_word = |before: &char| {
            !before.is_uppercase() || letters.get(at + 1).is_some_and(|next| next.is_lowercase())
        };
        if letter.is_uppercase()
            && letters[..at].last().is_some_and(|before| *before != '_' && starts_word(before))
        {
            out.push('_');
        }
        out.extend(letter.to_lowercase());
    }
    out
}

fn expand(input: DeriveInput) -> Result<TokenStream> {
    let Data::Struct(DataStruct { fields: Fields::Named(fields), .. }) = &input.data else {
        let advice = "`Audited` is for a struct with named fields; for an event, implement `From<…> for sealog::Event`";
        return Err(Error::new_spanned(&input.ident, advice));
    };
    let members = fields.named.iter().map(Member::read).collect::<Result<Vec<_>>>()?;
    let has_marked_id = members.iter().any(|member| member.is_id);
    let is_id = |member: &&Member<'_>| {
        member.is_id
            || !has_marked_id && member.field.ident.as_ref().is_some_and(|name| name == "id")
    };
    let (ids, recorded): (Vec<_>, Vec<_>) = (
        members.iter().filter(is_id).collect(),
        members.iter().filter(|member| !member.is_skipped).collect(),
    );
    if ids.is_empty() {
        return Err(Error::new_spanned(
            &input.ident,
            "mark the field that identifies it with `#[audit(id)]`",
        ));
    } else if let Some(id) = ids.iter().find(|id| id.is_sensitive) {
        return Err(Error::new_spanned(
            id.field,
            "an id is always recorded, so it cannot be `sensitive`",
        ));
    } else if let Some((_, twice)) = (0..)
        .zip(&recorded)
        .find(|(at, one)| recorded[..*at].iter().any(|other| other.name == one.name))
    {
        return Err(Error::new_spanned(twice.field, "another field has this name in the log"));
    }

    let (mut generics, ident, name) =
        (input.generics.clone(), &input.ident, resource_type(&input)?);
    if generics.type_params().next().is_some() {
        let bounds = &mut generics.make_where_clause().predicates;
        for ty in ids.iter().map(|id| &id.field.ty) {
            bounds.push(parse_quote!(#ty: ::core::fmt::Display));
        }
        for ty in recorded.iter().map(|member| &member.field.ty) {
            bounds.push(parse_quote!(#ty: ::sealog::entity::Serialize));
        }
    }
    // With the field's span, a missing trait is reported at the field.
    let ids = ids.iter().map(|Member { field, .. }| {
        let ident = &field.ident;
        quote_spanned!(field.ty.span()=> ::std::string::ToString::to_string(&this.#ident))
    });
    let values = recorded.iter().map(|Member { field, name, is_sensitive, .. }| {
        let (ident, add) = (&field.ident, if *is_sensitive { "add_sensitive" } else { "add" });
        let add = syn::Ident::new(add, field.ty.span());
        quote_spanned!(field.ty.span()=> state.#add(#name, &this.#ident);)
    });
    let (parameters, arguments, bounds) = generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::sealog::Audited for #ident #arguments #bounds {
            const RESOURCE_TYPE: &'static str = #name;

            fn resource_id(&self) -> ::std::string::String {
                let this = self;
                [#(#ids),*].join("/")
            }

            fn state(&self) -> ::sealog::entity::State {
                let (this, mut state) = (self, ::sealog::entity::State::default());
                #(#values)*
                let _ = (this, &mut state);
                state
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn misuse_is_explained() {
        for (source, advice) in [
            ("enum A { B }", "implement `From"),
            ("struct A(u8);", "named fields"),
            ("struct A { key: u8 }", "`#[audit(id)]`"),
            ("struct A { #[audit(secret)] id: u8 }", "a field takes"),
            ("#[audit(skip)] struct A { id: u8 }", "go on fields"),
            ("struct A { #[audit(sensitive)] id: u8 }", "cannot be `sensitive`"),
            ("struct A { id: u8, #[audit(skip, sensitive)] b: u8 }", "choose"),
            ("struct A { id: u8, #[audit(rename = \"id\")] b: u8 }", "has this name"),
            ("struct Sealog { id: u8 }", "reserved"),
        ] {
            let error = expand(syn::parse_str(source).unwrap()).unwrap_err().to_string();
            assert!(error.contains(advice), "{source}: {error}");
        }
        assert_eq!(
            ["APIKey", "OrderLine", "S3Bucket"].map(snake_case),
            ["api_key", "order_line", "s3_bucket"]
        );
    }
}
