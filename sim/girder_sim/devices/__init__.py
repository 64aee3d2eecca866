"""The electronics: each module speaks one wire protocol, written from the vendor's description of it."""
