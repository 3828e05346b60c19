import type { IncomingMessage, ServerResponse } from 'node:http';

// From Node 24 on, V8 no longer has the cost described below, and dictionary mode would add half to a request's time.
const GAINS_FROM_DICTIONARY_MODE = Number.parseInt(process.versions.node, 10) <= 22;

/**
 * Express changes the prototype of each request and response. V8 then gives each a hidden class that no other object
 * shares, so it looks up every property from scratch, and copies the class for each that is added. Deleting a property
 * makes V8 keep the object as a hash table instead, which is far cheaper for the gate and for all code after it.
 * The objects have the same properties and values afterwards.
 */
export function useDictionaryMode(req: IncomingMessage, res: ServerResponse): void {
  if (!GAINS_FROM_DICTIONARY_MODE) return;
  redefine(req, 'url');
  redefine(res, 'sendDate');
}

function redefine(owner: object, key: string): void {
  const descriptor = Reflect.getOwnPropertyDescriptor(owner, key);
  if (descriptor && Reflect.deleteProperty(owner, key)) Reflect.defineProperty(owner, key, descriptor);
}
