// Hands a SAML request to a provider that takes it only as a form.

document.querySelector("form")?.submit();
