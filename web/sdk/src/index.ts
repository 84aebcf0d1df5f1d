// The SDK's public surface. Everything exported here is a promise.

export { createAuth, type Auth } from "./auth.js";
export { AuthError } from "./http.js";
export type {
  AuthOptions,
  AuthState,
  Credentials,
  MfaAnswer,
  MfaChallenge,
  MfaMethod,
  SignedIn,
  User,
} from "./types.js";
