class ReturnsOwner {
  constructor(owner: object) {
    // biome-ignore lint/correctness/noConstructorReturn: this is how a subclass's private field gets onto another object
    return owner;
  }
}

/**
 * Attaches a value to objects through a `#` field. Works like a `WeakMap`, without the garbage collection cost for
 * short-lived keys. Unlike a property, the value does not show when its owner is logged.
 */
export function hiddenField<Owner extends object, Value>(): {
  get(owner: Owner): Value | undefined;
  set(owner: Owner, value: Value): void;
} {
  return class Field extends ReturnsOwner {
    #value: Value | undefined;

    static get(owner: object): Value | undefined {
      return #value in owner ? owner.#value : undefined;
    }

    static set(owner: object, value: Value): void {
      (#value in owner ? owner : new Field(owner)).#value = value;
    }
  };
}
