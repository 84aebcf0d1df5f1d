// The shapes that cross the SDK's boundary. Fields that come from the API keep the API's names.

export interface User {
  id: string;
  email: string;
  name: string;
  role: string | null;
  organization_id: string | null;
  platform_role: string | null;
  email_verified: boolean;
  mfa_enabled: boolean;
  has_password: boolean;
  last_login_at: string | null;
}

export type AuthState =
  | { readonly status: "loading" | "signed_out"; readonly user: null }
  | { readonly status: "signed_in"; readonly user: User };

export interface AuthOptions {
  /** Tallygate's public URL, with any path. The default is the page's own origin. */
  baseUrl?: string;
  /** Called in place of going to the login page, when the session ends other than by this tab's `logout`. */
  onSessionEnded?: (reason: string) => void;
}

export interface Credentials {
  email: string;
  password: string;
  remember_me?: boolean;
  captcha?: string;
  /** The token of an invitation to this address, which also confirms the address. */
  invitation_token?: string;
}

export interface SignedIn {
  mfa_required?: false;
  user: User;
  /** Where the user asked to go when the sign-in began, if that is safe. */
  redirect?: string;
}

export type MfaMethod = "totp" | "email_code" | "backup_code" | "passkey";

export interface MfaChallenge {
  mfa_required: true;
  mfa_token: string;
  methods: MfaMethod[];
  mfa_setup_required?: boolean;
}

export type MfaAnswer = { totp_code: string } | { email_code: string } | { backup_code: string };
