class ReturnsOwner {
  constructor(owner: object) {
    // biome-ignore lint/correctness/noConstructorReturn: this is how a subclass's private field gets onto another object
    return owner;
  }
}

/** A `WeakMap` for short-lived keys, without its cost to the collector. Unlike a property, it shows in no log of its owner. */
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
