import type { Access } from '../policy/schema/access.js';

/** A path on which a mechanism's flow depends. `check` proves that it can be reached. */
export interface Endpoint {
  readonly method: string;
  readonly path: string;
  /** For people: "callback", "login page". */
  readonly purpose: string;
  /** `application` is a page of the application's own, to which the mechanism sends the anonymous. */
  readonly servedBy: 'mechanism' | 'application';
  /** Set when any mechanism that has this path would do the same there. */
  readonly isShared?: boolean;
  /** Set when it is no fault if no chain of the mechanism takes it. */
  readonly isOptional?: boolean;
  /** Set for the page that offers a chain's providers, which is there only if it has several and no form. */
  readonly offersChoice?: boolean;
  /** Set when it neither reads nor sets a cookie, or has a check of its own. */
  readonly skipsCsrf?: boolean;
  /** Of its usual answer, for `explain`. By default 200. */
  readonly status?: number;
  /** Whom it serves, among the mechanism's own callers. Without it, anyone. The mechanism enforces it; this is for the proofs. */
  readonly access?: Access;
  /** The users whom a caller can become here. */
  readonly targets?: Access;
  /** Set when it gives a caller an identity that they had no credential for. */
  readonly grantsAccess?: boolean;
}
