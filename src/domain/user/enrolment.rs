//! Adding and removing second factors.

use super::{Factor, User, UserEvent};
use crate::domain::{ChallengeId, Command, Context, Decision, PlatformRole, Refusal, SecretId};

/// An authenticator that is enrolled already keeps working until the new one is confirmed.
pub struct EnrolTotp(pub SecretId);

impl Command<User> for EnrolTotp {
    fn decide(&self, user: &User, _: &Context) -> Decision<User> {
        user.require_active()?;
        Ok(vec![UserEvent::MfaEnrolmentStarted { secret: self.0 }])
    }
}

pub struct ConfirmTotp {
    pub step: Option<u64>,
    pub backup_codes: SecretId,
    pub challenge: Option<ChallengeId>,
}

impl Command<User> for ConfirmTotp {
    fn decide(&self, user: &User, cx: &Context) -> Decision<User> {
        let secret = user.factors.pending_totp.ok_or(Refusal::Conflict("No authenticator is being set up"))?;
        // The caller was just shown the secret, so a wrong code is a slip and is not counted.
        let attempts_remaining = user.factors.lockout.remaining(cx.policy.mfa.lockout());
        let step = self.step.ok_or(Refusal::WrongCode { attempts_remaining })?;
        let (factor, challenge) = (Factor::Totp, self.challenge);
        Ok(vec![
            UserEvent::MfaEnabled { factor, secret: Some(secret), challenge, counter: Some(step) },
            UserEvent::BackupCodesIssued { secret: self.backup_codes },
        ])
    }
}

pub struct EnableEmailCodes {
    /// Issued if this is the first factor.
    pub backup_codes: SecretId,
}

impl Command<User> for EnableEmailCodes {
    fn decide(&self, user: &User, _: &Context) -> Decision<User> {
        if !user.email_verified {
            return Err(Refusal::EmailNotVerified);
        }
        if user.factors.email {
            return Err(Refusal::Conflict("E-mailed codes are on already"));
        }
        let enabled = UserEvent::MfaEnabled { factor: Factor::EmailCode, secret: None, challenge: None, counter: None };
        let codes = (!user.factors.any()).then_some(UserEvent::BackupCodesIssued { secret: self.backup_codes });
        Ok([enabled].into_iter().chain(codes).collect())
    }
}

pub struct RegenerateBackupCodes(pub SecretId);

impl Command<User> for RegenerateBackupCodes {
    fn decide(&self, user: &User, _: &Context) -> Decision<User> {
        if !user.factors.any() {
            return Err(Refusal::Conflict("Backup codes need a second factor. Set one up first."));
        }
        Ok(vec![UserEvent::BackupCodesIssued { secret: self.0 }])
    }
}

pub struct RemoveFactor(pub Factor);

impl Command<User> for RemoveFactor {
    fn decide(&self, user: &User, _: &Context) -> Decision<User> {
        let enrolled = match self.0 {
            Factor::Totp => user.factors.totp.is_some(),
            Factor::EmailCode => user.factors.email,
            Factor::Passkey => !user.factors.passkeys.is_empty(),
            Factor::BackupCode => false,
        };
        if !enrolled {
            return Err(Refusal::NotFound);
        }
        let mut rest = user.factors.clone();
        rest.remove(self.0);
        if !rest.any() && user.platform_role == Some(PlatformRole::SuperAdmin) {
            return Err(Refusal::Conflict("A super_admin must keep a second factor"));
        }
        Ok(vec![UserEvent::MfaDisabled { factor: self.0, mfa_enabled: rest.any() }])
    }
}
