"""The public interface: thin wrappers that check arguments and call the layers below."""
