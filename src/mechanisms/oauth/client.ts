import * as oauth from 'oauth4webapi';
import type { StartContext } from '../../contracts/start-context.js';
import { HttpStatusError } from '../../outbound/fetch.js';
import type { Claims } from '../../policy/claim-path.js';
import { fromStored } from '../../session/stored-records.js';
import { isRecord } from '../../util/is-record.js';
import { cachedLoader } from '../sign-on/cached-loader.js';
import { LoginFailedError } from '../sign-on/protocol.js';
import { clientAuthsOf } from './client-auth.js';
import { Connection } from './connection.js';
import { loadMetadata, type Metadata } from './metadata.js';
import type { OauthConfig } from './schema.js';
import { SignedTokens } from './signed-tokens.js';

export type TokenResponse = oauth.TokenEndpointResponse;

interface CodeChecks {
  readonly state: string;
  readonly verifier: string;
  readonly nonce: string;
}

/** Some providers report an error with status 200, and plain OAuth 2 providers deviate further from RFC 6749 §5.1. */
function normalizeTokenResponse(text: string, response: Response, isLenient: boolean): Response {
  const body = fromStored<unknown>(text);
  if (!response.ok || !isRecord(body)) return new Response(text || null, response);
  if (typeof body.error === 'string' && body.access_token === undefined) return Response.json(body, { status: 400 });
  if (!isLenient) return new Response(text, response);
  const nonNullMembers = Object.fromEntries(Object.entries(body).filter(([, value]) => value !== null));
  const scope = typeof body.scope === 'string' && { scope: body.scope.replaceAll(',', ' ') };
  return Response.json({ token_type: 'bearer', ...nonNullMembers, ...scope });
}

async function memberOf(response: Response, name: string): Promise<unknown> {
  const body = fromStored<unknown>(await response.clone().text());
  return isRecord(body) ? body[name] : undefined;
}

async function refusesClient(response: Response): Promise<boolean> {
  // Glewlwyd answers a wrong secret with 403 and `unauthorized_client`.
  const error = await memberOf(response, 'error');
  return response.status === 401 || error === 'invalid_client' || error === 'unauthorized_client';
}

/** The calls that the gate makes to a provider as its OAuth client. */
export class Client {
  readonly config: OauthConfig;
  readonly connection: Connection;
  readonly metadata: () => Promise<Metadata>;
  readonly signedTokens: SignedTokens;
  private readonly client: oauth.Client;
  private clientAuths: readonly oauth.ClientAuth[] | undefined;

  constructor(config: OauthConfig, context: StartContext) {
    this.config = config;
    this.client = { client_id: config.clientId };
    this.connection = new Connection(config, context.signal);
    this.metadata = cachedLoader(() => loadMetadata(config, this.connection));
    this.signedTokens = new SignedTokens(this.metadata, this.connection, context);
  }

  /** Checks the parameters with which the browser has returned, and exchanges their code for tokens. */
  async redeemCode(callback: URLSearchParams, callbackUrl: string, checks: CodeChecks): Promise<TokenResponse> {
    const { config, client } = this;
    const { server, accepted } = await this.metadata();
    // RFC 9207 needs one known issuer. With tenants, the ID token's is checked.
    const checksIssuer = config.issuer !== undefined && accepted.tenants === undefined;
    if (!checksIssuer) callback.delete('iss');
    const expected = checksIssuer ? server : { issuer: server.issuer };
    const parameters = oauth.validateAuthResponse(expected, client, callback, checks.state);
    const response = await this.requestTokens((auth, options) =>
      oauth.authorizationCodeGrantRequest(server, client, auth, parameters, callbackUrl, checks.verifier, options),
    );
    const maxAge = config.authorizeParams?.max_age;
    const idTokenChecks =
      config.type === 'oidc'
        ? { expectedNonce: checks.nonce, requireIdToken: true, ...(maxAge && { maxAge: Number(maxAge) }) }
        : {};
    return oauth.processAuthorizationCodeResponse(await this.signerOf(response), client, response, idTokenChecks);
  }

  async refresh(refreshToken: string): Promise<TokenResponse> {
    const { server } = await this.metadata();
    const response = await this.requestTokens((auth, options) =>
      oauth.refreshTokenGrantRequest(server, this.client, auth, refreshToken, options),
    );
    return oauth.processRefreshTokenResponse(await this.signerOf(response), this.client, response);
  }

  /** OpenID Connect Core §5.3. Empty if the policy or the provider has no use for that endpoint. */
  async userInfo(accessToken: string, { iss, sub }: Claims): Promise<Claims> {
    const { server } = await this.metadata();
    const url = server.userinfo_endpoint;
    if (this.config.type !== 'oidc' || !(this.config.userInfo ?? url !== undefined)) return {};
    if (url === undefined) throw new LoginFailedError('the provider names no userinfo_endpoint; give userInfoUrl');
    const headers = { accept: 'application/json, application/jwt', authorization: `Bearer ${accessToken}` };
    const { response, text } = await this.connection.fetch(url, { headers });
    if (!response.ok)
      throw new LoginFailedError(
        `the user info endpoint answered ${response.status}; check scopes, or set userInfo: false`,
      );
    const signer = { ...server, issuer: iss as string };
    const claims = await oauth.processUserInfoResponse(
      signer,
      this.client,
      sub as string,
      new Response(text || null, response),
    );
    if (!isRecord(fromStored(text))) await this.signedTokens.verifySignature(text);
    return claims;
  }

  /** The answer of an `oauth2` provider's `userInfoUrl`. */
  async user(url: string, accessToken: string): Promise<Claims> {
    const user = await this.connection
      .fetchJson(url, { authorization: `Bearer ${accessToken}` })
      .catch((error: unknown) => {
        throw error instanceof HttpStatusError && error.status < 500
          ? new LoginFailedError(`${error.message}; check userInfoUrl and scopes`)
          : error;
      });
    if (isRecord(user)) return user;
    throw new LoginFailedError('userInfoUrl did not answer with a JSON object');
  }

  private async requestTokens(
    send: (auth: oauth.ClientAuth, options: oauth.TokenEndpointRequestOptions) => Promise<Response>,
  ): Promise<Response> {
    const { config, connection } = this;
    const options: oauth.TokenEndpointRequestOptions = {
      additionalParameters: config.tokenParams ?? {},
      // `Connection` decides which addresses may be plain HTTP.
      [oauth.allowInsecureRequests]: true,
      async [oauth.customFetch](url, { method, headers, body }) {
        const request = { method, headers: { ...headers, ...config.tokenHeaders }, body };
        const { response, text } = await connection.fetch(url, request);
        return normalizeTokenResponse(text, response, config.type === 'oauth2');
      },
    };
    this.clientAuths ??= await clientAuthsOf(config);
    const [first, second] = this.clientAuths as [oauth.ClientAuth, oauth.ClientAuth?];
    const response = await send(first, options);
    if (second === undefined || !(await refusesClient(response))) return response;
    const retried = await send(second, options);
    if (retried.ok) this.clientAuths = [second, first];
    return retried.ok || (await memberOf(retried, 'error')) === 'invalid_grant' ? retried : response;
  }

  /**
   * Verifies the signature and the issuer of the response's ID token, and returns the metadata with that issuer.
   * oauth4webapi checks the other claims, but knows only one issuer and would trust the token because it came over TLS.
   */
  private async signerOf(response: Response): Promise<oauth.AuthorizationServer> {
    const { server } = await this.metadata();
    const idToken = this.config.type === 'oidc' && response.ok ? await memberOf(response, 'id_token') : undefined;
    if (typeof idToken !== 'string') return server;
    return { ...server, issuer: (await this.signedTokens.verify('ID token', idToken)).iss as string };
  }
}
