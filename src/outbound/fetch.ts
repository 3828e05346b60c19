import { encodingOf } from '../util/text-file.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { fetchVia, type Transport } from './transport.js';

const DEFAULT_TIMEOUT_MS = 5000;
const MAX_RESPONSE_BYTES = 1024 * 1024;

/** A service has answered with a status other than 2xx. */
export class HttpStatusError extends UnavailableError {
  readonly status: number;

  /** The OAuth `error` code in the body of a 400 response. */
  readonly oauthError: string | undefined;

  constructor(url: URL, status: number, body: string) {
    super(`${url.origin}${url.pathname} answered ${status}`);
    this.status = status;
    this.oauthError = /"error"\s*:\s*"(\w+)"/.exec(body)?.[1];
  }
}

export interface FetchOptions extends Transport {
  readonly headers?: Readonly<Record<string, string>>;
  /** With a body, the request is a POST. */
  readonly body?: URLSearchParams;
  readonly timeout?: number;
}

/**
 * Fetches a whole response within a time and size limit, or throws an `UnavailableError`. Redirects are not followed,
 * since one could lead to plain HTTP.
 */
export async function fetchBounded(
  url: URL,
  closeSignal: AbortSignal,
  init: RequestInit,
  timeoutMs = DEFAULT_TIMEOUT_MS,
  transport: Transport = {},
): Promise<{ response: Response; text: string }> {
  const controller = new AbortController();
  const abort = (): void => controller.abort(new Error('the gate is closed'));
  const timer = setTimeout(() => controller.abort(new Error(`no answer within ${timeoutMs} ms`)), timeoutMs);
  closeSignal.addEventListener('abort', abort);
  try {
    closeSignal.throwIfAborted();
    const response = await fetchVia(url, { ...init, redirect: 'manual', signal: controller.signal }, transport);
    return { response, text: await readBounded(response) };
  } catch (error) {
    throw new UnavailableError(`cannot fetch ${url.origin}${url.pathname}`, { cause: (error as Error).cause ?? error });
  } finally {
    clearTimeout(timer);
    closeSignal.removeEventListener('abort', abort);
    // Frees the connection when the body was not read to its end.
    abort();
  }
}

export async function fetchText(
  url: URL,
  closeSignal: AbortSignal,
  { headers = {}, body, timeout: timeoutMs, ...transport }: FetchOptions = {},
): Promise<string> {
  const { response, text } = await fetchBounded(
    url,
    closeSignal,
    { headers, ...(body && { method: 'POST', body }) },
    timeoutMs,
    transport,
  );
  if (!response.ok) throw new HttpStatusError(url, response.status, response.status === 400 ? text : '');
  return text;
}

export async function fetchJson(url: URL, closeSignal: AbortSignal, options: FetchOptions = {}): Promise<unknown> {
  const text = await fetchText(url, closeSignal, {
    ...options,
    headers: { accept: 'application/json, application/jwk-set+json', ...options.headers },
  });
  try {
    return JSON.parse(text);
  } catch {
    throw new UnavailableError(`${url.origin}${url.pathname} did not answer with JSON`);
  }
}

async function readBounded({ body }: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size > MAX_RESPONSE_BYTES) throw new Error('the answer is larger than 1 MiB');
    chunks.push(chunk);
  }
  const bytes = Buffer.concat(chunks);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}
