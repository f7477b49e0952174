"""Building setup blocks: from changeover times, or as the tables state them."""
