import { stringifySetCookie } from 'cookie';
import type { CredentialSource } from '../contracts/credential-sources.js';
import type { GateCookieValues, RequestView } from '../contracts/request-view.js';
import { type HeaderEdit, headerEdit } from '../http/response-headers.js';
import type { SessionConfig } from '../policy/schema/session.js';

type Purpose = Exclude<keyof GateCookieValues, 'sessionHeader' | 'newSession'>;

const PURPOSES: readonly Purpose[] = ['session', 'remember', 'next', 'csrf', 'probed'];
// Each single sign-on in progress has its own cookie.
const SIGN_ON_SUFFIX = /-(try-[\w-]{8})$/;

/** For responses that set one of the gate's cookies, which a cache must never serve to someone else. */
export const NO_STORE: HeaderEdit = headerEdit('set', 'cache-control', 'no-store');

/** Reads and writes the gate's own cookies, and the header that can carry a session id in place of a cookie. */
export class GateCookies {
  /** The name of the session header, in lower case. */
  readonly header: string | undefined;
  readonly isEnabled: boolean;
  private readonly settings: Exclude<SessionConfig['cookie'], string | false | undefined>;
  private readonly purposesByName = new Map<string, readonly [Purpose, secure: boolean]>();

  constructor({ cookie = {}, header }: SessionConfig = {}) {
    this.header = header?.toLowerCase();
    this.isEnabled = cookie !== false;
    this.settings = typeof cookie === 'string' ? { name: cookie } : cookie || {};
    for (const purpose of PURPOSES) {
      for (const secure of [true, false]) this.purposesByName.set(this.nameOf(purpose, secure), [purpose, secure]);
    }
  }

  get names(): string[] {
    return [...this.purposesByName.keys()];
  }

  /** Moves the gate's cookies and session header out of the headers, so that no filter or application sees them. */
  extractFrom(request: RequestView): void {
    const values: GateCookieValues = { ...request.gateCookies };
    const inHeader = this.header && request.header(this.header);
    if (this.header) request.removeHeader(this.header);
    if (inHeader) values.sessionHeader = inHeader;
    const pairs = request.header('cookie')?.split(';') ?? [];
    const applicationCookies = pairs.filter((pair) => {
      const equalsAt = pair.indexOf('=');
      // Not `trim`: a name that starts with a no-break space would then pass for one with the `__Host-` prefix.
      const found = this.identify(pair.slice(0, Math.max(equalsAt, 0)).replace(/^ {0,8}/, ''));
      // On HTTPS only the prefixed cookie counts: plain HTTP, or a sibling domain, could have planted the other.
      if (found?.[1] === this.isSecure(request)) values[found[0]] ??= pair.slice(equalsAt + 1).trim() || undefined;
      return found === undefined;
    });
    if (applicationCookies.length === 0 && pairs.length > 0) request.removeHeader('cookie');
    else if (applicationCookies.length < pairs.length) request.setHeader('cookie', applicationCookies.join(';').trim());
    request.gateCookies = values;
  }

  /**
   * A `Set-Cookie` edit. Without `milliseconds`, the cookie lasts until the browser closes. The value is not escaped.
   */
  set(purpose: Purpose, value: string, request: RequestView, milliseconds?: number): HeaderEdit {
    const { domain, sameSite = 'lax' } = this.settings;
    const secure = this.isSecure(request);
    const cookie = {
      name: this.nameOf(purpose, secure),
      value,
      path: '/',
      httpOnly: true,
      secure,
      sameSite,
      ...(domain && { domain }),
      ...(milliseconds !== undefined && { maxAge: Math.ceil(milliseconds / 1000) }),
    };
    return headerEdit('append', 'set-cookie', stringifySetCookie(cookie, { encode: String }));
  }

  /** Edits that expire the cookies for these purposes, where the request has them. */
  clear(request: RequestView, ...purposes: Purpose[]): HeaderEdit[] {
    return purposes
      .filter((purpose) => request.gateCookies[purpose])
      .map((purpose) => this.set(purpose, '', request, 0));
  }

  /**
   * The credential sources of a session, in the order in which they are read. `remembers` adds the remember-me cookie.
   */
  credentialSources(remembers: boolean): CredentialSource[] {
    const credentialSource = (key: keyof GateCookieValues, place: string): CredentialSource => ({
      place,
      ambient: key !== 'sessionHeader',
      read: (request) => request.gateCookies[key],
      remove() {},
      removeLookalikes() {},
    });
    return [
      ...(this.header ? [credentialSource('sessionHeader', `header ${this.header}`)] : []),
      ...(this.isEnabled ? [credentialSource('session', `cookie ${this.nameOf('session', false)}`)] : []),
      ...(remembers ? [credentialSource('remember', `cookie ${this.nameOf('remember', false)}`)] : []),
    ];
  }

  private identify(name: string): readonly [Purpose, secure: boolean] | undefined {
    const purpose = SIGN_ON_SUFFIX.exec(name)?.[1] as Purpose | undefined;
    const secure = name.startsWith('__');
    return (
      this.purposesByName.get(name) ??
      (purpose && name === this.nameOf(purpose, secure) ? [purpose, secure] : undefined)
    );
  }

  private isSecure(request: RequestView): boolean {
    return request.secure || this.settings.secure === true;
  }

  private nameOf(purpose: Purpose, secure: boolean): string {
    const { name = 'gatechain', domain } = this.settings;
    return (secure ? (domain ? '__Secure-' : '__Host-') : '') + name + (purpose === 'session' ? '' : `-${purpose}`);
  }
}
